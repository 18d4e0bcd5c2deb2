package thrift

import (
	"context"

	"github.com/bmx-switch/bmx/ctl/thrift/internal/standard"
	"github.com/bmx-switch/bmx/internal/extern"
)

// onLearner works on the running program, even while another waits to be swapped in: that is the
// one whose digests a controller has.
func (s *standardService) onLearner(cxt, list int32, do func(*extern.Learner)) error {
	if err := checkContext(cxt); err != nil {
		return err
	}
	if p, err := s.device.Running(); err == nil {
		for i, spec := range p.Program.LearnLists {
			if spec.ID == int(list) {
				do(p.Digests[i].Learner())
				return nil
			}
		}
	}
	return &standard.InvalidLearnOperation{Code: standard.LearnOperationErrorCode_INVALID_LIST_ID}
}

func (s *standardService) BmLearningSetBufferSize(_ context.Context, cxt, list, samples int32) error {
	return s.onLearner(cxt, list, func(l *extern.Learner) { l.SetMaxSamples(int(uint32(samples))) })
}

func (s *standardService) BmLearningSetTimeout(_ context.Context, cxt, list, timeout int32) error {
	return s.onLearner(cxt, list, func(l *extern.Learner) { l.SetTimeout(milliseconds(timeout)) })
}

func (s *standardService) BmLearningAck(_ context.Context, cxt, list int32, buffer int64, samples []int32) error {
	return s.onLearner(cxt, list, func(l *extern.Learner) {
		for _, sample := range samples {
			l.Ack(uint64(buffer), int(sample))
		}
	})
}

func (s *standardService) BmLearningAckBuffer(_ context.Context, cxt, list int32, buffer int64) error {
	return s.onLearner(cxt, list, func(l *extern.Learner) { l.AckBatch(uint64(buffer)) })
}
