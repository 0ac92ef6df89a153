//go:build interop

package load

import (
	"io"
	"testing"
)

func TestKeepAlivesAndTalkWriteNothingToEtcd(t *testing.T) {
	r, err := Run(t.Context(), Plan{Users: 8, Groups: 2, Calls: 2, CallSize: 4, Duration: minDuration, Nodes: 2}, io.Discard)
	if err != nil {
		t.Fatal(err)
	}
	if len(r.Clusters) != 2 || r.Requests.Lost > 0 {
		t.Fatal(r)
	}
	if c := r.Clusters[1]; c.Nodes != 2 || c.Writes.Register == 0 || c.Writes.KeepAlive > 0 || c.Writes.Talk > 0 || c.Speech.Heard == 0 {
		t.Error(r)
	}
}
