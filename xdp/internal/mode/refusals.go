package mode

import "fmt"

// Refusals keeps why modes did not start.
type Refusals struct{ zeroCopy, native error }

// Record returns a function for Choose that calls start and keeps its errors.
func (r *Refusals) Record(start func(Mode) error) func(Mode) error {
	return func(m Mode) error {
		err := start(m)
		if m.ZeroCopy {
			r.zeroCopy = err
		} else if m.Native {
			r.native = err
		}
		return err
	}
}

// Explain says why the AF_XDP mode that was chosen is not a faster one. It returns "" if none was refused.
func (r *Refusals) Explain(chosen Mode) string {
	switch {
	case !chosen.XDP:
		return ""
	case !chosen.Native && r.native != nil:
		return fmt.Sprintf("no native XDP: %v", r.native)
	case !chosen.ZeroCopy && r.zeroCopy != nil:
		return fmt.Sprintf("no zero-copy: %v", r.zeroCopy)
	}
	return ""
}
