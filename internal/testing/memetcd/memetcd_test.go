package memetcd

import (
	"testing"
	"testing/synctest"

	"github.com/go-mcptt/mcptt/server/cluster"
)

func TestContract(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := New()
		CheckContract(t, s.Connect(), func(cluster.Revision) { s.Compact() })
	})
}
