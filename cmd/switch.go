package cmd

import (
	"context"
	"fmt"
	"slices"

	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/engine/psa"
	"github.com/bmx-switch/bmx/engine/v1model"
	"github.com/bmx-switch/bmx/internal/p4c"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit"
)

// WithArchitecture adds an architecture. It is asked before v1model and PSA whether it recognises a program.
func WithArchitecture(a engine.Architecture) Option {
	return func(env *environment) { env.architectures = append(env.architectures, a) }
}

// WithExtern adds externs to v1model and PSA.
func WithExtern(externs ...jit.Extern) Option {
	return func(env *environment) { env.externs = append(env.externs, externs...) }
}

// engineConfig is how every subcommand's switch starts. The subcommand adds its mode and ports.
func (env *environment) engineConfig(b behaviour) engine.Config {
	return engine.Config{
		Architectures: append(slices.Clip(env.architectures),
			psa.New(env.externs...),
			v1model.New(v1model.Config{DropPort: b.dropPort, DropPortZero: b.dropPortZero, Externs: env.externs})),
		PriorityQueues: b.priorityQueues,
		QueueZeroFirst: b.queueZeroFirst,
		LegacyStacks:   b.legacyStacks,
		Backend:        b.backend,
		PerfMap:        b.perfMap,
	}
}

// readProgram reads and checks a program, which may be P4 source, and logs what is odd in it.
func (env *environment) readProgram(ctx context.Context, path string) (*program.Model, error) {
	p, err := p4c.Load(ctx, path, env.warn)
	if err != nil {
		return nil, withStatus(exitUsage, err)
	}
	for _, warning := range p.Warnings {
		env.log.Warn().Str("program", path).Msg(warning.Error())
	}
	return p, nil
}

func (env *environment) warn(line string) { env.log.Warn().Msg(line) }

// install compiles a program that readProgram read from path, and makes the switch run it.
func install(sw *engine.Switch, p *program.Model, path string) error {
	compiled, err := sw.Prepare(p)
	if err != nil {
		return withStatus(exitUsage, fmt.Errorf("%s: %w", path, err))
	}
	return sw.Swap(compiled)
}
