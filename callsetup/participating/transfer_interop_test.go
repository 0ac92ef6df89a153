//go:build interop

package participating_test

import (
	"testing"

	"github.com/go-mcptt/mcptt/internal/testing/reference"
)

func init() {
	validateInfo = func(t testing.TB, doc []byte) {
		t.Helper()
		reference.ValidateXML(t, "driver/mcpttinfo-r18.xsd", doc)
	}
}
