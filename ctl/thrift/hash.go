package thrift

import (
	"context"

	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/ctl/thrift/internal/standard"
	"github.com/bmx-switch/bmx/internal/hash"
)

func crcRefusal(code standard.CrcErrorCode) error { return &standard.InvalidCrcOperation{Code: code} }

func (s *standardService) setCRC(cxt int32, name string, crc hash.CRC) error {
	f, err := find(s.device, cxt, name, (*device.Objects).Hash, crcRefusal(standard.CrcErrorCode_INVALID_CALCULATION_NAME))
	if err != nil {
		return err
	}
	if old, ok := hash.CustomCRC(f); !ok || old.Width != crc.Width {
		return crcRefusal(standard.CrcErrorCode_WRONG_TYPE_CALCULATION)
	}
	if hash.SetCRC(f, crc) != nil {
		return crcRefusal(standard.CrcErrorCode_INVALID_CONFIG)
	}
	return nil
}

func (s *standardService) BmSetCrc16CustomParameters(_ context.Context, cxt int32, name string, c *standard.BmCrc16Config) error {
	if c == nil {
		return crcRefusal(standard.CrcErrorCode_INVALID_CONFIG)
	}
	return s.setCRC(cxt, name, hash.CRC{Width: 16, ReflectData: c.DataReflected, ReflectRemainder: c.RemainderReflected,
		Polynomial: uint64(uint16(c.Polynomial)), Initial: uint64(uint16(c.InitialRemainder)), FinalXOR: uint64(uint16(c.FinalXorValue))})
}

func (s *standardService) BmSetCrc32CustomParameters(_ context.Context, cxt int32, name string, c *standard.BmCrc32Config) error {
	if c == nil {
		return crcRefusal(standard.CrcErrorCode_INVALID_CONFIG)
	}
	return s.setCRC(cxt, name, hash.CRC{Width: 32, ReflectData: c.DataReflected, ReflectRemainder: c.RemainderReflected,
		Polynomial: uint64(uint32(c.Polynomial)), Initial: uint64(uint32(c.InitialRemainder)), FinalXOR: uint64(uint32(c.FinalXorValue))})
}

func (s *standardService) BmSetToeplitzHashKey(_ context.Context, cxt int32, name string, key []byte) error {
	refusal := func(code standard.ToeplitzHashErrorCode) error {
		return &standard.InvalidToeplitzHashOperation{Code: code}
	}
	f, err := find(s.device, cxt, name, (*device.Objects).Hash, refusal(standard.ToeplitzHashErrorCode_INVALID_CALCULATION_NAME))
	if err != nil {
		return err
	}
	if _, ok := hash.ToeplitzKey(f); !ok {
		return refusal(standard.ToeplitzHashErrorCode_WRONG_TYPE_CALCULATION)
	}
	if hash.SetToeplitzKey(f, key) != nil {
		return refusal(standard.ToeplitzHashErrorCode_INVALID_KEY)
	}
	return nil
}
