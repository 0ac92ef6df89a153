// Package emulated has tests only. Behind the tag interop they run the arm64 build of the arithmetic
// under qemu-user, and count its instructions.
package emulated
