package thrift

import (
	"context"
	"crypto/md5"
	"errors"
	"fmt"
	"math"

	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/ctl/internal/savedstate"
	"github.com/bmx-switch/bmx/ctl/thrift/internal/standard"
	"github.com/bmx-switch/bmx/internal/program"
)

// standardService is the service called standard. This file has its methods for the whole switch,
// and the other files those for each kind of object.
type standardService struct {
	device *device.Device
	port   int
	log    func(line string)
}

func (s *standardService) BmMgmtGetInfo(context.Context) (*standard.BmConfig, error) {
	c := s.device.Config()
	return &standard.BmConfig{DeviceID: int64(c.DeviceID), ThriftPort: int32(s.port), NotificationsSocket: &c.NotificationsAddr}, nil
}

func (s *standardService) json() []byte {
	if p, err := s.device.Program(); err == nil {
		return p.Program.JSON
	}
	return []byte("{}")
}

func (s *standardService) BmGetConfig(context.Context) (string, error) { return string(s.json()), nil }

func (s *standardService) BmGetConfigMd5(context.Context) ([]byte, error) {
	sum := md5.Sum(s.json())
	return sum[:], nil
}

func (s *standardService) BmLoadNewConfig(_ context.Context, json string) error {
	return swapRefusal(s.device.Load([]byte(json)))
}

func (s *standardService) BmSwapConfigs(context.Context) error { return swapRefusal(s.device.Swap()) }

func (s *standardService) BmSerializeState(ctx context.Context) (string, error) {
	return "", editOf(ctx).Suspend(func() error {
		state, _, err := savedstate.Save(s.device, s.device.Program)
		if err != nil {
			return err
		}
		if state.Size() > math.MaxInt32 {
			state.Close()
			return errors.New("the state is too long for a Thrift string; save it with bmxctl")
		}
		streamString(ctx, state)
		return nil
	})
}

func (s *standardService) BmResetState(ctx context.Context) error {
	return editOf(ctx).Suspend(s.device.Reset)
}

func (s *standardService) BmDevMgrShowPorts(context.Context) ([]*standard.DevMgrPortInfo, error) {
	ports := []*standard.DevMgrPortInfo{}
	for _, p := range s.device.Engine().Ports() {
		ports = append(ports, &standard.DevMgrPortInfo{PortNum: int32(p.Number), IfaceName: p.Name, IsUp: p.Up})
	}
	return ports, nil
}

func (s *standardService) BmDevMgrAddPort(ctx context.Context, name string, port int32, pcapPath string) error {
	return s.portRefusal("add", port, s.device.AddPort(clientOf(ctx), uint32(port), name, pcapPath))
}

func (s *standardService) BmDevMgrRemovePort(_ context.Context, port int32) error {
	return s.portRefusal("remove", port, s.device.RemovePort(uint32(port)))
}

func (s *standardService) portRefusal(verb string, port int32, err error) error {
	if err == nil {
		return nil
	}
	s.log(fmt.Sprintf("a Thrift client could not %s port %d: %v", verb, port, err))
	return &standard.InvalidDevMgrOperation{Code: standard.DevMgrErrorCode_ERROR}
}

func (s *standardService) BmGetIDFromName(_ context.Context, cxt int32, kind standard.BmResourceType, name string) (int32, error) {
	if err := checkContext(cxt); err != nil {
		return 0, err
	}
	spec := &program.Model{}
	if p, err := s.device.Program(); err == nil {
		spec = p.Program
	}
	switch kind {
	case standard.BmResourceType_MATCH_TABLE:
		return idOf(name, spec.Tables, func(t *program.Table) program.Object { return t.Object })
	case standard.BmResourceType_ACTION_PROFILE:
		return idOf(name, spec.Profiles, func(p *program.Profile) program.Object { return p.Object })
	case standard.BmResourceType_COUNTER:
		return idOf(name, spec.Counters, func(c *program.Counter) program.Object { return c.Object })
	case standard.BmResourceType_METER:
		return idOf(name, spec.Meters, func(m *program.Meter) program.Object { return m.Object })
	case standard.BmResourceType_REGISTER:
		return idOf(name, spec.Registers, func(r *program.Register) program.Object { return r.Object })
	case standard.BmResourceType_LEARNING_LIST:
		return idOf(name, spec.LearnLists, func(l *program.FieldList) program.Object { return l.Object })
	}
	return 0, &standard.InvalidIdLookup{Code: standard.IdLookupErrorCode_INVALID_RESOURCE_TYPE}
}

func idOf[T any](name string, specs []T, object func(T) program.Object) (int32, error) {
	for _, spec := range specs {
		if o := object(spec); o.Name == name {
			return int32(o.ID), nil
		}
	}
	return 0, &standard.InvalidIdLookup{Code: standard.IdLookupErrorCode_INVALID_RESOURCE_NAME}
}
