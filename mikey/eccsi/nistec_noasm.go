//go:build (!amd64 && !arm64 && !ppc64le && !s390x) || purego

package eccsi

const assembly = false
