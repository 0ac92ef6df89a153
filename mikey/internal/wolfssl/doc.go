// Package wolfssl holds the interop tests and the benchmark that compare
// packages sakke and eccsi with wolfSSL, which runs as a separate program.
package wolfssl
