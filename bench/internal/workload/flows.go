package workload

import "github.com/bmx-switch/bmx/bench/internal/baseline"

// nat translates between clients in 10.0.0.0/14 and 256 public addresses, half of it each way.
func nat(w *Workload) {
	const inside, public = 10 << 24, 203<<24 | 113<<8
	translations := make([]baseline.Translation, w.Entries)
	for i, f := range distinct(w.Entries, func() baseline.Flow {
		f := w.flow()
		f.Source = inside + w.rng.Uint32N(1<<18)
		if w.rng.IntN(2) == 0 {
			f.Source, f.Dest = f.Dest, public+w.rng.Uint32N(256)
			f.SourcePort, f.DestPort = f.DestPort, f.SourcePort
		}
		return f
	}) {
		t := baseline.Translation{Flow: f, Addr: public + w.rng.Uint32N(256), L4Port: w.ephemeralPort(), Port: w.outPort()}
		action := "rewrite_src"
		if f.Dest&^255 == public {
			action, t.Inbound, t.Addr = "rewrite_dst", true, inside+w.rng.Uint32N(1<<18)
		}
		translations[i] = t
		w.command("table_add flows %s %s %s %d %d %d => %d %s %d",
			action, ip(f.Source), ip(f.Dest), f.Protocol, f.SourcePort, f.DestPort, t.Port, ip(t.Addr), t.L4Port)
	}
	for range w.Packets {
		w.Traffic.Add(1, w.ipv4(switchMAC, hostMAC, pick(w, translations).Flow, w.Size))
	}
	w.Baseline = func() baseline.Forwarder { return baseline.NewNAT(translations) }
}

// sketch has a limit, so that it is compared, but one that no run reaches, so that every round
// does the same work.
func sketch(w *Workload) {
	const limit uint32 = 4_000_000_000
	w.command("register_write limit 0 %d", limit)
	for range w.Packets {
		w.Traffic.Add(1, w.ipv4(switchMAC, hostMAC, w.flow(), w.Size))
	}
	w.Baseline = func() baseline.Forwarder { return baseline.NewSketch(limit) }
}
