package psa_test

import (
	"fmt"
	"log"
	"os"

	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/engine/psa"
	"github.com/bmx-switch/bmx/engine/v1model"
)

// A switch that is given several architectures picks the one that a program was written for.
func ExampleNew() {
	sw, err := engine.New(engine.Config{
		Architectures: []engine.Architecture{v1model.New(v1model.Config{}), psa.New()},
		Mode:          engine.Synchronous,
	})
	if err != nil {
		log.Fatal(err)
	}
	defer sw.Close()
	program, err := os.ReadFile("../../testdata/psa/paths.json")
	if err != nil {
		log.Fatal(err)
	}
	if err := sw.Load(program); err != nil {
		log.Fatal(err)
	}
	fmt.Println(sw.Program().Architecture().Name())
	// Output: psa
}
