package report

import (
	"cmp"
	"fmt"
	"os"
	"regexp"
	"runtime"
	"time"

	"golang.org/x/sys/unix"
)

// Machine is where a report was made.
type Machine struct {
	CPU    string `json:"cpu"`
	Cores  int    `json:"cores"`
	Kernel string `json:"kernel"`
	Arch   string `json:"arch"`
}

func (m Machine) String() string {
	return fmt.Sprintf("%s, %d cores, Linux %s on %s", m.CPU, m.Cores, m.Kernel, m.Arch)
}

// New returns a report with no figures, made here and now by that build of bmx.
func New(subject, build string) *Report {
	var name unix.Utsname
	_ = unix.Uname(&name) // it fails only on a bad pointer
	return &Report{
		Version: Version, Subject: subject, Build: build, Date: time.Now().UTC().Truncate(time.Second),
		Machine: Machine{cmp.Or(processor(), "unknown processor"), runtime.NumCPU(), unix.ByteSliceToString(name.Release[:]), runtime.GOARCH},
	}
}

func processor() string {
	info, _ := os.ReadFile("/proc/cpuinfo")
	m := regexp.MustCompile(`(?m)^model name\s*: (.*)$`).FindSubmatch(info)
	if m == nil {
		return ""
	}
	return string(m[1])
}
