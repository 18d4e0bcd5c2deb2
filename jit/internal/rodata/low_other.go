//go:build !amd64

package rodata

const lowAddresses = 0
