package kfunc_test

import (
	"testing"

	"github.com/cilium/ebpf/btf"

	"github.com/bmx-switch/bmx/bpf/internal/kfunc"
)

// On a kernel without BTF, both must find nothing.
func TestFindAgreesWithTheLibrary(t *testing.T) {
	kernel, missing := btf.LoadKernelSpec()
	for _, name := range []string{"bpf_xdp_metadata_rx_vlan_tag", "bpf_xdp_metadata_rx_vlan", "xsk_bind", "zap_other_threads", "sk_buff"} {
		var want btf.TypeID
		if f := new(btf.Func); missing == nil && kernel.TypeByName(name, &f) == nil {
			want, _ = kernel.TypeID(f)
		}
		if got, err := kfunc.Find(name); got != uint32(want) || (err != nil) != (want == 0) {
			t.Errorf("%s: got %d, %v, want %d", name, got, err, want)
		}
	}
}

// The two sides of the choice that the package's comment explains.
func BenchmarkFind(b *testing.B) {
	const name = "bpf_xdp_metadata_rx_vlan_tag"
	b.Run("scan", func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			if _, err := kfunc.Find(name); err != nil {
				b.Skip(err)
			}
		}
	})
	b.Run("library", func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			kernel, err := btf.LoadKernelSpec()
			if err == nil {
				err = kernel.TypeByName(name, new(*btf.Func))
			}
			if err != nil {
				b.Skip(err)
			}
		}
	})
}
