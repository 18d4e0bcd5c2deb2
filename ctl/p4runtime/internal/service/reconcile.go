package service

import (
	"slices"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/ctl/internal/savedstate"
	"github.com/bmx-switch/bmx/ctl/p4runtime/internal/entity"
	"github.com/bmx-switch/bmx/ctl/p4runtime/internal/schema"
)

// reconcile is a reload, with the pipeline's config in place of the one that the state brings along.
// Other calls run until the reload begins, so it asks again whether the caller may do this.
func (s *Service) reconcile(e device.Edit, p *pipeline, authorize func() error) error {
	accept := func(report savedstate.Report) error {
		for _, check := range []error{authorize(), s.checkSwap(), checkLosses(report)} {
			if check != nil {
				return check
			}
		}
		_, notes, err := decodeAnnex(p.program.Annex(), nil)
		if err != nil { // no controller has written to the old program
			notes = entity.Notes{}
		}
		p.program.SetAnnex(encodeAnnex(p.config, notes))
		return nil
	}
	err := s.suspend(e, func() error {
		_, err := savedstate.Reload(s.device, p.program, savedstate.Options{Accept: accept})
		return err
	})
	if _, coded := status.FromError(err); !coded {
		return status.Error(codes.Unavailable, err.Error())
	}
	if err == nil {
		s.setSaved(nil)
		s.refresh()
	}
	return err
}

// checkLosses refuses to lose what a controller wrote. Counts and register cells may be left behind.
func checkLosses(report savedstate.Report) error {
	report.Lost = slices.DeleteFunc(slices.Clone(report.Lost), func(l savedstate.Loss) bool {
		return l.Kind == savedstate.Counters || l.Kind == savedstate.Registers
	})
	if len(report.Lost) == 0 {
		return nil
	}
	return schema.Invalid("the forwarding state does not fit the new program (%.1024s); delete it first, or use VERIFY_AND_COMMIT",
		strings.Join(report.Losses(), "; "))
}
