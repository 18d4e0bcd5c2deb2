package main

import (
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/bmx-switch/bmx/internal/lab"
)

func TestABriefSoak(t *testing.T) {
	lab.Require(t)
	binary := filepath.Join(t.TempDir(), "bmx")
	if output, err := exec.Command("go", "build", "-o", filepath.Dir(binary), "../../cmd/bmx", "../../cmd/bmxctl").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	if err := soak(t.Context(), t.Output(), 5*time.Second, binary); err != nil {
		t.Fatal(err)
	}
	if err := soakRoutes(t.Context(), t.Output(), time.Second, binary); err != nil {
		t.Fatal(err)
	}
}

func TestGrowthFailsAndNoiseDoesNot(t *testing.T) {
	var flat, growing []usage
	for i := range rounds {
		flat = append(flat, usage{resident: 30e6 + float64(i%3)*5e6, heap: 8e6})
		growing = append(growing, usage{resident: 30e6, heap: 8e6 + float64(i)*2e6})
	}
	if noise, growth := checkMemory(flat), checkMemory(growing); noise != nil || growth == nil {
		t.Errorf("noise gives %v, and growth gives %v", noise, growth)
	}
}
