package serverconfig

import (
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/yamlfile"
)

func (p *parser) audit() reader {
	limits := &p.file.Audit
	size := func(to *int64) reader {
		return yamlfile.Scalar(p.Parser, to, "a size from 64kB to 1000TB, such as 32MB", parseSize)
	}
	return p.Section([]field{
		{"file_size", size(&limits.FileSize)},
		{"files", yamlfile.Number(p.Parser, &limits.Files, 1, 1000)},
		{"recordings_size", size(&limits.RecordingsSize)},
		{"recordings_age", p.DurationIn(&limits.RecordingsAge, time.Minute, 3650*yamlfile.Day)},
	})
}

var sizePattern = regexp.MustCompile(`^(\d+(?:\.\d+)?) ?([kmgt])(i?)b?$`)

// parseSize takes both kinds of unit: 1MB is 1,000,000 octets, and 1MiB is 1,048,576.
func parseSize(s string) (int64, bool) {
	parts := sizePattern.FindStringSubmatch(strings.ToLower(s))
	if parts == nil {
		return 0, false
	}
	size, err := strconv.ParseFloat(parts[1], 64)
	step := 1000.0
	if parts[3] != "" {
		step = 1024
	}
	for range strings.Index("kmgt", parts[2]) + 1 {
		size *= step
	}
	return int64(size), err == nil && size >= 64e3 && size <= 1e15
}
