package wire

import "golang.org/x/sys/unix"

// SplitCPUs returns a CPU for the device and another for the tester, or nothing if there is only
// one. Left to itself, the kernel tends to wake a device on the CPU that sent to it.
func SplitCPUs() (device, tester []int) {
	var allowed unix.CPUSet
	if unix.SchedGetaffinity(0, &allowed) != nil || allowed.Count() < 2 {
		return nil, nil
	}
	var cpus []int
	for cpu := 0; len(cpus) < allowed.Count(); cpu++ {
		if allowed.IsSet(cpu) {
			cpus = append(cpus, cpu)
		}
	}
	// Neighbouring numbers, and numbers half of them apart, are often threads of one core.
	return cpus[len(cpus)-1:], cpus[:1]
}

// pin keeps the calling thread on those CPUs, if there are any, until undo is called.
func pin(cpus []int) (undo func()) {
	var before, wanted unix.CPUSet
	for _, cpu := range cpus {
		wanted.Set(cpu)
	}
	if len(cpus) == 0 || unix.SchedGetaffinity(0, &before) != nil || unix.SchedSetaffinity(0, &wanted) != nil {
		return func() {}
	}
	return func() { _ = unix.SchedSetaffinity(0, &before) }
}
