package scaling

import (
	"regexp"
	"strconv"
	"strings"
	"testing"
)

var (
	cells   = regexp.MustCompile(`[ ,](\d+)`)
	packets = regexp.MustCompile(`(\d+) packets`)
)

func sum(numbers *regexp.Regexp, reply string) (total uint64) {
	for _, match := range numbers.FindAllStringSubmatch(reply, -1) {
		total += must(strconv.ParseUint(match[1], 10, 64))
	}
	return total
}

func TestTwoWorkersAndACollectorLoseNoCount(t *testing.T) {
	for name, commands := range map[string][]string{
		"sketch":  {"register_read_reset row0", "register_read_reset row2"},
		"metered": {"register_read_reset packets", "counter_read_reset passed"},
	} {
		t.Run(name, func(t *testing.T) {
			b, totals := newBed(t, makeWorkload(name, 4096), 2), map[string]uint64{}
			collect := func() {
				for _, c := range commands {
					numbers := cells
					if strings.HasPrefix(c, "counter") {
						numbers = packets
					}
					totals[c] += sum(numbers, must(b.Run(c)))
				}
			}
			b.start(2)
			for round := 0; round < 10 || min(b.sources[0].received.Load(), b.sources[1].received.Load()) < 100_000; round++ {
				collect()
			}
			b.stop()
			collect()
			for c, total := range totals {
				if total != b.received() {
					t.Errorf("%s gave %d in all, and the switch received %d", c, total, b.received())
				}
			}
		})
	}
}
