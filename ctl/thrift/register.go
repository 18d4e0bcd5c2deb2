package thrift

import (
	"bytes"
	"context"
	"encoding/binary"
	"math"

	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/ctl/thrift/internal/standard"
	"github.com/bmx-switch/bmx/internal/extern"
)

// Registers and value sets.
var (
	errRegisterName = &standard.InvalidRegisterOperation{Code: standard.RegisterOperationErrorCode_INVALID_REGISTER_NAME}
	errValueSetName = &standard.InvalidParseVSetOperation{Code: standard.ParseVSetOperationErrorCode_INVALID_PARSE_VSET_NAME}
)

func (s *standardService) onRegister(cxt int32, name string, do func(*extern.Register) error) error {
	register, err := find(s.device, cxt, name, (*device.Objects).Register, errRegisterName)
	if err != nil {
		return err
	}
	return registerRefusal(do(register))
}

// cellValue returns, as bmv2 does, the greatest value that the protocol carries for any cell above it.
func cellValue(cell []byte) (value int64) {
	for _, b := range cell {
		if value > math.MaxInt64>>8 {
			return math.MaxInt64
		}
		value = value<<8 | int64(b)
	}
	return value
}

// cellBytes extends a value's sign over the register's width.
func cellBytes(r *extern.Register, value int64) []byte {
	return binary.BigEndian.AppendUint64(bytes.Repeat([]byte{byte(value >> 63)}, r.Width()/8), uint64(value))
}

func (s *standardService) BmRegisterRead(_ context.Context, cxt int32, name string, index int32) (value int64, err error) {
	err = s.onRegister(cxt, name, func(r *extern.Register) error {
		cell, err := r.Read(int(index))
		value = cellValue(cell)
		return err
	})
	return value, err
}

func (s *standardService) BmRegisterReadAll(ctx context.Context, cxt int32, name string) ([]int64, error) {
	return []int64{}, s.onRegister(cxt, name, func(r *extern.Register) error {
		streamList(ctx, cellList(r))
		return nil
	})
}

func (s *standardService) BmRegisterWrite(_ context.Context, cxt int32, name string, index int32, value int64) error {
	return s.onRegister(cxt, name, func(r *extern.Register) error { return r.Write(int(index), cellBytes(r, value)) })
}

func (s *standardService) BmRegisterWriteRange(_ context.Context, cxt int32, name string, start, end int32, value int64) error {
	return s.onRegister(cxt, name, func(r *extern.Register) error { return r.WriteRange(int(start), int(end), cellBytes(r, value)) })
}

func (s *standardService) BmRegisterReset(_ context.Context, cxt int32, name string) error {
	return s.onRegister(cxt, name, func(r *extern.Register) error {
		r.Reset()
		return nil
	})
}

func (s *standardService) onValueSet(cxt int32, name string, do func(*extern.ValueSet) error) error {
	set, err := find(s.device, cxt, name, (*device.Objects).ValueSet, errValueSetName)
	if err != nil {
		return err
	}
	return valueSetRefusal(do(set))
}

func (s *standardService) BmParseVsetGet(_ context.Context, cxt int32, name string) ([][]byte, error) {
	values := [][]byte{} // a nil list would be sent as no result at all
	err := s.onValueSet(cxt, name, func(set *extern.ValueSet) error {
		values = append(values, set.List()...)
		return nil
	})
	return values, err
}

func (s *standardService) BmParseVsetAdd(_ context.Context, cxt int32, name string, value []byte) error {
	return s.onValueSet(cxt, name, func(set *extern.ValueSet) error { return set.Add(value) })
}

func (s *standardService) BmParseVsetRemove(_ context.Context, cxt int32, name string, value []byte) error {
	return s.onValueSet(cxt, name, func(set *extern.ValueSet) error { return set.Remove(value) })
}

func (s *standardService) BmParseVsetClear(_ context.Context, cxt int32, name string) error {
	return s.onValueSet(cxt, name, func(set *extern.ValueSet) error {
		set.Clear()
		return nil
	})
}
