package cmd

import "github.com/urfave/cli/v2"

// The most priority queues that a port can have.
const maxPriorityQueues = 32

// behaviour is what the flags of behaviourFlags say about how a program runs.
type behaviour struct {
	dropPort       *uint32 // nil leaves v1model its own
	priorityQueues int
	// The older simple_switch's behaviours.
	dropPortZero, queueZeroFirst, legacyStacks bool
	compiler
}

// behaviourFlags are the flags of every subcommand that runs a program. priorityQueues is the
// subcommand's default number of queues on a port.
func behaviourFlags(priorityQueues int) []cli.Flag {
	const category = "Behaviour:"
	return append([]cli.Flag{
		&cli.UintFlag{Name: "drop-port", Category: category, Value: 511, Usage: "v1model drops what is sent to `PORT`"},
		&cli.IntFlag{Name: "priority-queues", Category: category, Value: priorityQueues,
			Usage: "give each port `N` priority queues, up to 32"},
		&cli.BoolFlag{Name: "drop-port-zero", Category: category, DisableDefaultText: true,
			Usage: "as the older simple_switch: drop what is sent to port 0 too"},
		&cli.BoolFlag{Name: "queue-zero-first", Category: category, DisableDefaultText: true,
			Usage: "as the older simple_switch: serve queue 0 first, not the highest"},
		&cli.BoolFlag{Name: "legacy-stacks", Category: category, DisableDefaultText: true,
			Usage: "as the older simple_switch: push and pop shift only up to next, and pushed headers are valid"},
	}, backendFlags()...)
}

func (env *environment) readBehaviour(c *cli.Context) (behaviour, error) {
	b := behaviour{
		dropPort:       new(uint32(c.Uint("drop-port"))),
		priorityQueues: c.Int("priority-queues"),
		dropPortZero:   c.Bool("drop-port-zero"),
		queueZeroFirst: c.Bool("queue-zero-first"),
		legacyStacks:   c.Bool("legacy-stacks"),
	}
	if uint(*b.dropPort) != c.Uint("drop-port") {
		return b, usageError(c, "--drop-port %d does not fit in 32 bits", c.Uint("drop-port"))
	}
	if b.priorityQueues < 1 || b.priorityQueues > maxPriorityQueues {
		return b, usageError(c, "--priority-queues is %d, but must be from 1 to %d", b.priorityQueues, maxPriorityQueues)
	}
	var err error
	b.compiler, err = readCompiler(c)
	if err == nil && c.Command.Name != "run" { // run says it once nothing can fail, so that a failure is one line
		logBackend(env.log, b.logLevel(c), c)
	}
	return b, err
}
