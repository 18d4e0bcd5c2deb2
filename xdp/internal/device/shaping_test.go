package device

import (
	"testing"

	"github.com/vishvananda/netlink"
)

func TestOnlyAPlainQueueHasARate(t *testing.T) {
	type qdiscs = []netlink.Qdisc
	type classes = []netlink.Class
	leaf, inner := &netlink.HtbClass{Rate: 10, Ceil: 100}, &netlink.HtbClass{Ceil: 80, Level: 7}
	curved := &netlink.HfscClass{}
	curved.SetUL(0, 0, 800)
	htb, generic := &netlink.Htb{}, func(kind string) netlink.Qdisc { return &netlink.GenericQdisc{QdiscType: kind} }
	for name, test := range map[string]struct {
		qdiscs  qdiscs
		classes classes
		rate    uint64
		delays  bool
	}{
		"tbf":                    {qdiscs{&netlink.Tbf{Rate: 100}, generic("pfifo")}, nil, 100, false},
		"htb up to its ceiling":  {qdiscs{htb}, classes{leaf}, 100, false},
		"htb under a parent":     {qdiscs{htb}, classes{inner, leaf}, 80, false},
		"hfsc":                   {qdiscs{&netlink.Hfsc{}}, classes{curved}, 100, false},
		"htb with a delay":       {qdiscs{htb, &netlink.Netem{Latency: 5}}, classes{leaf}, 100, true},
		"htb with loss":          {qdiscs{htb, &netlink.Netem{Loss: 5}}, classes{leaf}, 100, false},
		"netem with a rate":      {qdiscs{&netlink.Netem{Rate64: 100}}, nil, 100, true},
		"netem without":          {qdiscs{&netlink.Netem{Latency: 5}}, nil, 0, true},
		"classes to choose from": {qdiscs{htb}, classes{inner, leaf, leaf}, 0, false},
		"a qdisc that marks":     {qdiscs{htb, generic("red")}, classes{leaf}, 0, false},
	} {
		if rate, delays := plainRate(test.qdiscs, test.classes); rate != test.rate || delays != test.delays {
			t.Errorf("%s: got %d, %v", name, rate, delays)
		}
	}
}
