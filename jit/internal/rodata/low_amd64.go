package rodata

import "golang.org/x/sys/unix"

const lowAddresses = unix.MAP_32BIT
