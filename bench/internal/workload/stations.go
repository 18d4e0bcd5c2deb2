package workload

import "github.com/bmx-switch/bmx/bench/internal/baseline"

// l2 sends from the stations behind port 1 to those behind the other ports. All are known.
func l2(w *Workload) {
	w.command("mc_mgrp_create 1")
	w.command("mc_node_create 0 1 2 3 4 5")
	w.command("mc_node_associate 1 0")
	stations := make([]baseline.Station, w.Entries)
	near, far := stations[:w.Entries/2], stations[w.Entries/2:]
	for i, addr := range distinct(w.Entries, w.station) {
		stations[i] = baseline.Station{Addr: addr, Port: 1}
		if i >= len(near) {
			stations[i].Port = w.outPort()
		}
		w.command("table_add sources NoAction %s =>", mac(addr))
		w.command("table_add destinations forward %s => %d", mac(addr), stations[i].Port)
	}
	for range w.Packets {
		w.Traffic.Add(1, w.ipv4(pick(w, far).Addr, pick(w, near).Addr, w.flow(), w.Size))
	}
	w.Baseline = func() baseline.Forwarder { return baseline.NewL2(stations, []uint8{1, 2, 3, 4, 5}) }
}

// vxlan wraps half of its packets and unwraps the others.
func vxlan(w *Workload) {
	const (
		self      = 192<<24 | 2<<8 | 1
		endpoints = 198<<24 | 18<<16
		overhead  = 50
	)
	stations := make([]baseline.Tunneled, w.Entries)
	remote, local := stations[:w.Entries/2], stations[w.Entries/2:]
	for i, addr := range distinct(w.Entries, w.station) {
		t := baseline.Tunneled{
			Station: baseline.Station{Addr: addr, Port: uint8(pick(w, Ports[2:]))}, VNI: 10_000 + w.rng.Uint32N(100),
			SourceMAC: switchMAC, DestMAC: hostMAC, Source: self, Dest: endpoints + w.rng.Uint32N(500),
		}
		stations[i] = t
		if i < len(remote) {
			w.command("table_add remote_stations wrap %s => %d %s %s %s %s",
				mac(addr), t.VNI, mac(t.SourceMAC), mac(t.DestMAC), ip(t.Source), ip(t.Dest))
		} else {
			w.command("table_add local_stations unwrap %d %s => %d", t.VNI, mac(addr), t.Port)
		}
	}
	var inner []byte
	for range w.Packets / 2 {
		w.Traffic.Add(1, w.ipv4(pick(w, remote).Addr, pick(w, local).Addr, w.flow(), w.Size))

		from, to := pick(w, remote), pick(w, local)
		inner = append(inner[:0], w.ipv4(to.Addr, from.Addr, w.flow(), w.Size)...)
		tunnel := baseline.Flow{Source: from.Dest, Dest: self, Protocol: protoUDP, SourcePort: w.ephemeralPort(), DestPort: 4789}
		p := w.ipv4(switchMAC, hostMAC, tunnel, w.Size+overhead)
		be.PutUint64(p[overhead-8:], 8<<56|uint64(to.VNI)<<8)
		copy(p[overhead:], inner)
		w.Traffic.Add(baseline.UnderlayPort, p)
	}
	w.Baseline = func() baseline.Forwarder { return baseline.NewVXLAN(remote, local) }
}
