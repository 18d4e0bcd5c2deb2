package ctl_test

import (
	"fmt"
	"log"

	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/engine/v1model"
)

func ExampleSwitch_Run() {
	sw, err := engine.New(engine.Config{Architectures: []engine.Architecture{v1model.New(v1model.Config{})}})
	if err != nil {
		log.Fatal(err)
	}
	defer sw.Close()
	control := ctl.New(sw, ctl.Config{})
	defer control.Close()

	for _, command := range []string{
		"load_new_config_file ../examples/router/router.json",
		"table_add routes via 10.0.1.0/24 => 1",
		"swap_configs",
		"table_num_entries rutes",
	} {
		reply, err := control.Run(command)
		if err != nil {
			reply = err.Error()
		}
		fmt.Print(reply)
	}
	// Output:
	// Loading new Json config
	// Adding entry to lpm match table routes
	// match key:           LPM-0a:00:01:00/24
	// action:              via
	// runtime data:        00:01
	// Entry has been added with handle 0
	// Swapping configs
	// table_num_entries: there is no table "rutes"; did you mean routes?
}
