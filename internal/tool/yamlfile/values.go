package yamlfile

import (
	"encoding/hex"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"go.yaml.in/yaml/v3"
)

// Scalar reads a single value from its text, whatever type YAML would give it.
func Scalar[T any](p *Parser, to *T, want string, parse func(string) (T, bool)) Reader {
	return func(n *yaml.Node) {
		if n.Kind == yaml.ScalarNode && !IsNull(n) {
			if value, ok := parse(strings.TrimSpace(n.Value)); ok {
				*to = value
				return
			}
		}
		p.Wrong(n, want)
	}
}

// Secret is Scalar for a value that no message may repeat.
func Secret[T any](p *Parser, to *T, want string, parse func(string) (T, bool)) Reader {
	return func(n *yaml.Node) {
		var ok bool
		if *to, ok = parse(strings.TrimSpace(n.Value)); !ok {
			p.Fail(n, "%s: want %s", p.Key, want)
		}
	}
}

// Matching accepts a short text of that pattern.
func Matching(pattern *regexp.Regexp) func(string) (string, bool) {
	return func(s string) (string, bool) { return s, len(s) <= 255 && pattern.MatchString(s) }
}

// Text reads one line of text.
func (p *Parser) Text(to *string) Reader {
	return Scalar(p, to, "one line of text, of up to 255 bytes", func(s string) (string, bool) {
		return s, len(s) <= 255 && !strings.ContainsFunc(s, unicode.IsControl)
	})
}

var truths = map[string]bool{"true": true, "yes": true, "on": true, "false": false, "no": false, "off": false}

// Flag reads a truth.
func (p *Parser) Flag(to *bool) Reader {
	return Scalar(p, to, "true or false", func(s string) (value, ok bool) {
		value, ok = truths[strings.ToLower(s)]
		return value, ok
	})
}

// Unless reads a flag whose opposite is stored.
func (p *Parser) Unless(to *bool) Reader {
	return p.Checked(p.Flag(to), func(*yaml.Node) { *to = !*to })
}

// Number reads a whole number in a range.
func Number[T ~int | ~uint8 | ~uint16 | ~uint32](p *Parser, to *T, least, most T) Reader {
	return Scalar(p, to, fmt.Sprintf("a whole number from %d to %d", least, most), func(s string) (T, bool) {
		n, err := strconv.ParseInt(s, 10, 64)
		return T(n), err == nil && n >= int64(least) && n <= int64(most)
	})
}

// Count reads a positive number.
func (p *Parser) Count(to *int) Reader { return Number(p, to, 1, 10_000_000) }

// Day is the longest unit of a time.
const Day = 24 * time.Hour

// ParseDuration also takes days, as in 7d.
func ParseDuration(s string) (time.Duration, bool) {
	if days, ok := strings.CutSuffix(s, "d"); ok {
		n, err := strconv.ParseUint(days, 10, 16)
		return time.Duration(n) * Day, err == nil
	}
	d, err := time.ParseDuration(s)
	return d, err == nil
}

// DurationIn reads a time in whole steps, up to a limit.
func (p *Parser) DurationIn(to *time.Duration, step, most time.Duration) Reader {
	want := fmt.Sprintf("a time with its unit, such as 30s, 5m, 2h or 7d, in steps of %v up to %v", step, most)
	return Scalar(p, to, want, func(s string) (time.Duration, bool) {
		d, ok := ParseDuration(s)
		return d, ok && d > 0 && d <= most && d%step == 0
	})
}

// Duration reads a time.
func (p *Parser) Duration(to *time.Duration) Reader {
	return p.DurationIn(to, time.Millisecond, 3650*Day)
}

// Seconds reads a time in whole seconds.
func (p *Parser) Seconds(to *time.Duration) Reader { return p.DurationIn(to, time.Second, 3650*Day) }

// Choice reads one of several words.
func Choice[T any](p *Parser, to *T, values map[string]T) Reader {
	return func(n *yaml.Node) {
		if value, ok := values[strings.ToLower(n.Value)]; ok {
			*to = value
		} else {
			p.Wrong(n, "one of "+strings.Join(slices.Sorted(maps.Keys(values)), ", "))
		}
	}
}

// The parts of a SIP URI, as regular expressions.
const (
	HostPattern = `(?:[A-Za-z0-9](?:[A-Za-z0-9.-]*[A-Za-z0-9])?|\[[0-9A-Fa-f:.]+\])`
	UserPattern = `(?:[A-Za-z0-9_.!~*'()&=+$-]|%[0-9A-Fa-f]{2})+` // RFC 3261 25.1, less the separators
)

// The patterns of a host and of a SIP URI with a user.
var (
	HostName = regexp.MustCompile(`^` + HostPattern + `$`)
	SIPURI   = regexp.MustCompile(`^sips?:` + UserPattern + `@` + HostPattern + `(?::\d{1,5})?$`)
)

// URL reads an HTTP or HTTPS URL.
func (p *Parser) URL(to *string) Reader {
	return Scalar(p, to, "a URL such as https://mcptt.example.org", func(s string) (string, bool) {
		u, err := url.Parse(s)
		return s, err == nil && (u.Scheme == "https" || u.Scheme == "http") && u.Hostname() != "" &&
			u.User == nil && !strings.ContainsAny(s, "?# ")
	})
}

// IsAddress reports whether s is a host, which may be empty, and a port.
func IsAddress(s string) bool {
	host, port, err := net.SplitHostPort(s)
	_, portErr := strconv.ParseUint(port, 10, 16)
	_, ipErr := netip.ParseAddr(host)
	return err == nil && portErr == nil && (host == "" || ipErr == nil || HostName.MatchString(host))
}

// Address reads a host and a port.
func (p *Parser) Address(to *string) Reader {
	return Scalar(p, to, `a host and a port, such as 0.0.0.0:5060 or "[::1]:5060"`, func(s string) (string, bool) {
		return s, IsAddress(s)
	})
}

// Key128 reads a key of 128 bits.
func (p *Parser) Key128(to *[16]byte) Reader {
	return Secret(p, to, "32 hexadecimal digits", func(s string) (key [16]byte, ok bool) {
		raw, err := hex.DecodeString(s)
		copy(key[:], raw)
		return key, err == nil && len(raw) == len(key)
	})
}
