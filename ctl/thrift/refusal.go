package thrift

import (
	"errors"
	"fmt"

	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/ctl/thrift/internal/multicast"
	"github.com/bmx-switch/bmx/ctl/thrift/internal/standard"
	"github.com/bmx-switch/bmx/internal/extern"
	"github.com/bmx-switch/bmx/internal/table"
	"github.com/bmx-switch/bmx/tm"
)

// The functions of this file turn the switch's errors into the exceptions of the IDL, and nil into
// nil. Any other error that a method returns reaches the client as a TApplicationException.

// checkContext refuses what bmv2 has no code for: its switches have one context.
func checkContext(cxt int32) error {
	if cxt != 0 {
		return fmt.Errorf("there is no context %d: use 0", cxt)
	}
	return nil
}

// find looks an object up in the program, and returns unknown if there is no such object or no program.
func find[T any](d *device.Device, cxt int32, name string, in func(*device.Objects, string) (T, error), unknown error) (T, error) {
	var object T
	if err := checkContext(cxt); err != nil {
		return object, err
	}
	p, err := d.Program()
	if err == nil {
		object, err = in(p, name)
	}
	if err != nil {
		return object, unknown
	}
	return object, nil
}

// codeOf returns the value in an enum of the IDL that has the name of err's code, or else other.
func codeOf[Code error, Enum any](err error, parse func(string) (Enum, error), other Enum) Enum {
	if code, ok := errors.AsType[Code](err); ok {
		if value, err := parse(code.Error()); err == nil {
			return value
		}
	}
	return other
}

func tableRefusal(err error) error {
	if err == nil {
		return nil
	}
	return &standard.InvalidTableOperation{
		Code: codeOf[table.Code](err, standard.TableOperationErrorCodeFromString, standard.TableOperationErrorCode_ERROR)}
}

func counterRefusal(err error) error {
	if err == nil {
		return nil
	}
	return &standard.InvalidCounterOperation{
		Code: codeOf[extern.Code](err, standard.CounterOperationErrorCodeFromString, standard.CounterOperationErrorCode_ERROR)}
}

func meterRefusal(err error) error {
	if err == nil {
		return nil
	}
	return &standard.InvalidMeterOperation{
		Code: codeOf[extern.Code](err, standard.MeterOperationErrorCodeFromString, standard.MeterOperationErrorCode_ERROR)}
}

func registerRefusal(err error) error {
	if err == nil {
		return nil
	}
	return &standard.InvalidRegisterOperation{
		Code: codeOf[extern.Code](err, standard.RegisterOperationErrorCodeFromString, standard.RegisterOperationErrorCode_ERROR)}
}

func valueSetRefusal(err error) error {
	if err == nil {
		return nil
	}
	return &standard.InvalidParseVSetOperation{Code: standard.ParseVSetOperationErrorCode_ERROR}
}

func multicastRefusal(err error) error {
	if err == nil {
		return nil
	}
	return &multicast.InvalidMcOperation{
		Code: codeOf[tm.Code](err, multicast.McOperationErrorCodeFromString, multicast.McOperationErrorCode_ERROR)}
}

// swapRefusal leaves alone the error of a program that does not load, so that the client sees its cause.
func swapRefusal(err error) error {
	if name, ok := errors.AsType[device.SwapCode](err); ok {
		if code, err := standard.SwapOperationErrorCodeFromString(string(name)); err == nil {
			return &standard.InvalidSwapOperation{Code: code}
		}
	}
	return err
}
