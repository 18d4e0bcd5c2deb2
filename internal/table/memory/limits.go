package memory

import (
	"io/fs"
	"math"
	"os"
	"path"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// What tables leave for the rest of the process. Go's runtime ends the process when it is refused
// address space, which it asks for 64 MB at a time, and the kernel does when memory runs out.
const (
	spareAddressSpace = 256 << 20
	spareMemory       = 64 << 20
)

// HasRoom reports whether the process may use n more bytes and still have enough to go on.
func HasRoom(n int) bool {
	return freeMemory(os.DirFS("/"))-spareMemory >= int64(n) && hasAddressSpace()
}

// hasAddressSpace asks by mapping, which every kind of limit applies to.
func hasAddressSpace() bool {
	b, err := mapAnonymous(spareAddressSpace)
	if err == nil {
		unmap(b)
	}
	return err == nil
}

// rationed reports that the process has a limit on what it may map.
func rationed() bool {
	for _, resource := range []int{unix.RLIMIT_AS, unix.RLIMIT_DATA} {
		var limit unix.Rlimit
		if unix.Getrlimit(resource, &limit) == nil && limit.Cur != unix.RLIM_INFINITY {
			return true
		}
	}
	return false
}

// cgroupFiles names what one version of the kernel's memory controller says.
type cgroupFiles struct{ root, limit, usage, cache string }

// cgroupVersions is keyed by the middle field of a line of /proc/self/cgroup.
var cgroupVersions = map[string]cgroupFiles{
	"":       {"sys/fs/cgroup", "memory.max", "memory.current", "inactive_file"},
	"memory": {"sys/fs/cgroup/memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"},
}

// freeMemory returns the least of what the machine and the process's control groups have left.
// What cannot be read is no limit.
func freeMemory(root fs.FS) int64 {
	free := int64(math.MaxInt64)
	if kilobytes, ok := readNumber(root, "proc/meminfo", "MemAvailable:"); ok {
		swap, _ := readNumber(root, "proc/meminfo", "SwapFree:")
		free = (kilobytes + swap) << 10
	}
	groups, _ := fs.ReadFile(root, "proc/self/cgroup")
	for line := range strings.Lines(string(groups)) {
		_, rest, _ := strings.Cut(strings.TrimSpace(line), ":")
		controller, group, _ := strings.Cut(rest, ":")
		if files, ok := cgroupVersions[controller]; ok {
			free = min(free, files.free(root, group))
		}
	}
	return free
}

// free looks at a group and at all above it. The kernel takes cached files back before it ends a process.
func (f cgroupFiles) free(root fs.FS, group string) int64 {
	free := int64(math.MaxInt64)
	for dir := path.Join(f.root, group); strings.HasPrefix(dir, f.root); dir = path.Dir(dir) {
		if limit, ok := readNumber(root, path.Join(dir, f.limit), ""); ok {
			usage, _ := readNumber(root, path.Join(dir, f.usage), "")
			cache, _ := readNumber(root, path.Join(dir, "memory.stat"), f.cache)
			free = min(free, limit-max(0, usage-cache))
		}
	}
	return free
}

// readNumber returns the number that follows a label in a file, or its first word if the label is empty.
func readNumber(root fs.FS, name, label string) (int64, bool) {
	text, _ := fs.ReadFile(root, name)
	previous := ""
	for word := range strings.FieldsSeq(string(text)) {
		if previous == label {
			n, err := strconv.ParseInt(word, 10, 64)
			return n, err == nil
		}
		previous = word
	}
	return 0, false
}
