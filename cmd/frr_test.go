//go:build frr

package cmd_test

import (
	"strings"
	"testing"
)

func TestTheRoutersPageRunsWithFRR(t *testing.T) {
	static, rest := routerPage()
	start, look, change := rest[0], rest[1], strings.Join(rest[2:], "")
	t.Log(runInShell(t, routerScript("neighbours")+routerScript("peers")+static+start+routerScript("bgp")+look+change+routerScript("survived")))
}
