// Package p4config is P4Info, generated from the .proto files beside it.
package p4config
