package redirect

import (
	"strings"
	"testing"
)

// What is read must be fit for a header, and name the same dialog when it is read again.
func FuzzParseDialog(f *testing.F) {
	for _, seed := range []string{"a@b;from-tag=1;to-tag=2", "a;1;2", "a ; TO-TAG = 2;from-tag=1;early-only", "a;1\r\nVia: x;2", "a,b;1;2"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, value string) {
		d := ParseDialog(value)
		header := d.String()
		if strings.ContainsAny(header, "\x00\r\n ,") || len(header) <= 1024 && ParseDialog(header) != d {
			t.Errorf("%q gives %+v, written as %q", value, d, header)
		}
	})
}
