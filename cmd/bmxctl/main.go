// Command bmxctl controls a running bmx. Under the name simple_switch_CLI it stands in for that tool.
package main

import (
	"os"

	"github.com/bmx-switch/bmx/cmd/internal/version"
	"github.com/bmx-switch/bmx/ctl/bmxctl"
)

func main() { os.Exit(bmxctl.Main(os.Args, version.String())) }
