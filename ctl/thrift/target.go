package thrift

import (
	"context"
	"fmt"

	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/ctl/thrift/internal/target"
	"github.com/bmx-switch/bmx/tm"
)

// targetService is simple_switch and psa_switch: mirror sessions, queues and clocks.
type targetService struct {
	device *device.Device
	log    func(line string)
}

var errNoSession = &target.InvalidMirroringOperation{Code: target.MirroringOperationErrorCode_SESSION_NOT_FOUND}

// failed returns 1 for an error and 0 for none, and logs the cause, which the client cannot be told.
func (s *targetService) failed(err error) int32 {
	if err == nil {
		return 0
	}
	s.log(fmt.Sprintf("a Thrift request was refused: %v", err))
	return 1
}

func (s *targetService) MirroringSessionGet(_ context.Context, id int32) (*target.MirroringSessionConfig, error) {
	session, ok := s.device.TM().Session(uint32(id))
	if !ok {
		return nil, errNoSession
	}
	config := &target.MirroringSessionConfig{}
	if session.HasPort {
		config.Port = new(int32(session.Port))
	}
	if session.HasGroup {
		config.Mgid = new(int32(session.Group))
	}
	return config, nil
}

// MirroringSessionAdd has no exception for an id that is out of range, so, as in bmv2, that is only logged.
func (s *targetService) MirroringSessionAdd(_ context.Context, id int32, c *target.MirroringSessionConfig) error {
	if c == nil {
		c = &target.MirroringSessionConfig{}
	}
	s.failed(s.device.TM().SetSession(tm.Session{
		ID: uint32(id), Port: uint32(c.GetPort()), HasPort: c.IsSetPort(), Group: uint32(c.GetMgid()), HasGroup: c.IsSetMgid()}))
	return nil
}

func (s *targetService) MirroringSessionDelete(_ context.Context, id int32) error {
	if s.device.TM().DeleteSession(uint32(id)) != nil {
		return errNoSession
	}
	return nil
}

func (s *targetService) MirroringMappingAdd(_ context.Context, id, port int32) (int32, error) {
	return 1 - s.failed(s.device.TM().SetSession(tm.Session{ID: uint32(id), Port: uint32(port), HasPort: true})), nil
}

func (s *targetService) MirroringMappingDelete(_ context.Context, id int32) (int32, error) {
	return 1 - s.failed(s.device.TM().DeleteSession(uint32(id))), nil
}

func (s *targetService) MirroringMappingGetEgressPort(_ context.Context, id int32) (int32, error) {
	if session, ok := s.device.TM().Session(uint32(id)); ok && session.HasPort {
		return int32(session.Port), nil
	}
	return -1, nil
}

func (s *targetService) setDepth(scope tm.Scope, packets int32) (int32, error) {
	return s.failed(s.device.TM().SetDepth(scope, uint32(packets))), nil
}

func (s *targetService) setRate(scope tm.Scope, perSecond int64) (int32, error) {
	return s.failed(s.device.TM().SetRate(scope, uint64(perSecond))), nil
}

func (s *targetService) SetAllEgressQueueDepths(_ context.Context, packets int32) (int32, error) {
	return s.setDepth(tm.AllPorts(), packets)
}

func (s *targetService) SetEgressQueueDepth(_ context.Context, port, packets int32) (int32, error) {
	return s.setDepth(tm.OnePort(uint32(port)), packets)
}

func (s *targetService) SetEgressPriorityQueueDepth(_ context.Context, port, priority, packets int32) (int32, error) {
	return s.setDepth(tm.OneQueue(uint32(port), int(priority)), packets)
}

func (s *targetService) SetAllEgressQueueRates(_ context.Context, perSecond int64) (int32, error) {
	return s.setRate(tm.AllPorts(), perSecond)
}

func (s *targetService) SetEgressQueueRate(_ context.Context, port int32, perSecond int64) (int32, error) {
	return s.setRate(tm.OnePort(uint32(port)), perSecond)
}

func (s *targetService) SetEgressPriorityQueueRate(_ context.Context, port, priority int32, perSecond int64) (int32, error) {
	return s.setRate(tm.OneQueue(uint32(port), int(priority)), perSecond)
}

func (s *targetService) GetTimeElapsedUs(context.Context) (int64, error) {
	return s.device.Elapsed().Microseconds(), nil
}

func (s *targetService) GetTimeSinceEpochUs(context.Context) (int64, error) {
	return s.device.SinceEpoch().Microseconds(), nil
}
