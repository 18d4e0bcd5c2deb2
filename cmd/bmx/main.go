// Command bmx is a P4 software switch.
package main

import "github.com/bmx-switch/bmx/cmd"

func main() { cmd.Main() }
