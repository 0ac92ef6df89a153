//go:build (amd64 || arm64 || ppc64le || s390x) && !purego

package eccsi

// assembly says that nistec's own multiplications are quicker than any that we can build from its additions.
const assembly = true
