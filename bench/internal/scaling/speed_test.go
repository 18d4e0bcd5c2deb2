package scaling

import "testing"

// BenchmarkWorkers gives the rate of two workers over that of a switch with one. The router has no
// state, so it shows what the machine allows. Run it with -benchtime 20x.
func BenchmarkWorkers(b *testing.B) {
	for _, name := range []string{"router-1k", "nat_counted", "metered", "leaf", "sketch"} {
		b.Run(name, func(b *testing.B) {
			w := makeWorkload(name, 0)
			one, two := newBed(b, w, 1), newBed(b, w, 2)
			compare(b, func() float64 { return one.rate(1) }, func() float64 { return two.rate(2) })
		})
	}
}

// BenchmarkController gives a worker's rate while commands run in a loop, over its rate alone. The
// first case only skips comments, so it shows what any work on the other CPU costs.
func BenchmarkController(b *testing.B) {
	for _, c := range []struct {
		name, workload string
		commands       []string
	}{
		{"nothing", "sketch", []string{"#"}},
		{"register_read", "sketch", []string{"register_read row0"}},
		{"register_read_cell", "sketch", []string{"register_read row0 7"}},
		{"register_write", "sketch", []string{"register_write row0 7 0"}},
		{"register_reset", "sketch", []string{"register_reset row0"}},
		{"register_read_reset", "sketch", []string{"register_read_reset row0"}},
		{"counter_read", "metered", []string{"counter_read passed 7"}},
		{"counter_reset", "metered", []string{"counter_reset passed"}},
		{"meter_get_rates", "metered", []string{"meter_get_rates policer 7"}},
		{"meter_array_set_rates", "metered", []string{"meter_array_set_rates policer 100000:1000000000 200000:2000000000"}},
	} {
		b.Run(c.name, func(b *testing.B) {
			s, rounds := newBed(b, makeWorkload(c.workload, 0), 1), 0
			compare(b, func() float64 { return s.rate(1) }, func() float64 {
				stop := s.repeat(c.commands)
				defer func() { rounds += stop() }()
				return s.rate(1)
			})
			b.ReportMetric(float64(rounds)/float64(b.N)/turn.Seconds(), "commands/s")
		})
	}
}
