// Package p4v1 is P4Runtime's service and messages, generated from the .proto files beside it.
package p4v1

//go:generate ../../../../../scripts/generate-p4runtime
