// Package p4tmp is the older device configuration, generated from the .proto file beside it.
package p4tmp
