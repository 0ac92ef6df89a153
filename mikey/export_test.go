//go:build interop

package mikey

// DerivedWith returns the PRF's output for another label constant.
func DerivedWith(k Key, constant uint32, session CSID) []byte { return k.prf(constant, session, k.ID) }
