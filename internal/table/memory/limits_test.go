package memory

import (
	"math"
	"testing"
	"testing/fstest"
)

func TestFreeMemoryIsTheLeastOfAllLimits(t *testing.T) {
	const meminfo = "MemTotal: 9000 kB\nMemAvailable: 1000 kB\nSwapFree: 24 kB\n"
	for name, c := range map[string]struct {
		files map[string]string
		want  int64
	}{
		"nothing to read": {nil, math.MaxInt64},
		"the machine":     {map[string]string{"proc/meminfo": meminfo}, 1 << 20},
		"a parent group": {map[string]string{
			"proc/meminfo": meminfo, "proc/self/cgroup": "0::/pod/switch\n",
			"sys/fs/cgroup/pod/switch/memory.max": "max\n", "sys/fs/cgroup/pod/memory.max": "5000\n",
			"sys/fs/cgroup/pod/memory.current": "4000\n", "sys/fs/cgroup/pod/memory.stat": "anon 3700\ninactive_file 300\n",
		}, 1300},
		"a container, which sees its group of version 1 as the root": {map[string]string{
			"proc/self/cgroup":                           "5:cpu:/other\n4:memory:/docker/1\n",
			"sys/fs/cgroup/memory/memory.limit_in_bytes": "700\n", "sys/fs/cgroup/memory/memory.usage_in_bytes": "200\n",
		}, 500},
	} {
		root := fstest.MapFS{}
		for path, text := range c.files {
			root[path] = &fstest.MapFile{Data: []byte(text)}
		}
		if got := freeMemory(root); got != c.want {
			t.Errorf("%s: %d bytes are free, want %d", name, got, c.want)
		}
	}
}
