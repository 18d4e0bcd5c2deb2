package cmd_test

import (
	"os"
	"slices"
	"strings"
	"testing"
)

func routerScript(name string) string {
	return string(orPanic(os.ReadFile("testdata/router/" + name + ".sh")))
}

// routerPage returns the commands of docs/router.md before those for FRR, and the rest.
func routerPage() (static string, rest []string) {
	blocks := commandsOf("router.md")
	frr := slices.IndexFunc(blocks, func(block string) bool { return strings.Contains(block, "/etc/frr") })
	return strings.Join(blocks[:frr], ""), blocks[frr:]
}

func TestARouterNeedsOnlyAddressesAndRoutes(t *testing.T) {
	t.Parallel()
	static, _ := routerPage()
	for _, io := range []string{"af_packet", "af_xdp"} {
		t.Run(io, func(t *testing.T) {
			t.Parallel()
			start := strings.Replace(static, "--background", "--background --host-rate 1000 --io "+io, 1) // a rate that ping can exceed
			wantAll(t, runInShell(t, routerScript("neighbours")+start+routerScript("static")), "257        bmx0-1     up")
		})
	}
}

func TestHostPortsServeAnyProgramAndPassToASuccessor(t *testing.T) {
	t.Parallel()
	wantAll(t, runInShell(t, routerScript("neighbours")+`
		ip link set eth1 up
		bmx run -i 1@eth1 --host-ports 256 --host-port-name 1@wan --device-id 7 examples/l2/l2.json --background
		ip address add 192.0.2.1/24 dev wan
		bmxctl table_set_default destinations forward 257
		eventually ip netns exec up1 ping -c 1 -W 1 192.0.2.1
		bmx run --take-over --device-id 7 --background
		ip netns exec up1 ping -c 1 192.0.2.1
		ip -n up1 link set eth0 down
		eventually says NO-CARRIER ip link show wan
		bmx run -i 2@eth2 --host-ports 256 --follow-kernel examples/l2/l2.json || true
		bmx run -i 255@eth2 --host-ports 256 examples/l2/l2.json || true
		bmx run -i 2@eth2 --follow-kernel examples/edge/edge.json || true
		bmxctl show_kernel || true
	`), "#include kernel.p4", "511, which is the drop port", "add --host-ports 256", "does not follow the kernel")
}
