//go:build !amd64

package hash

const hasVectorSum = false

func sumVectors(data []byte) uint64 { return sumScalars(0, data) }
