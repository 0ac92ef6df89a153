package serverconfig

import (
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/audit"
)

func TestAuditLimitsAndRecordAreRead(t *testing.T) {
	f, err := Parse("f", []byte(`version: 1
groups: [{id: fire, record: true}]
audit: {file_size: 1MiB, files: 3, recordings_size: 1.5 GB, recordings_age: 7d}
`))
	if err != nil {
		t.Fatal(err)
	}
	want := audit.Limits{FileSize: 1048576, Files: 3, RecordingsSize: 1_500_000_000, RecordingsAge: 168 * time.Hour}
	if f.Audit != want || !f.Server.Groups[0].Record {
		t.Errorf("got %+v and %+v", f.Audit, f.Server.Groups)
	}
	for _, bad := range []string{"32", "1kB", "-1MB", "99999TB", "MB"} {
		_, err := Parse("f", []byte("version: 1\naudit: {file_size: "+bad+"}\n"))
		if err == nil || !strings.Contains(err.Error(), "such as 32MB") {
			t.Errorf("%s: %v", bad, err)
		}
	}
}
