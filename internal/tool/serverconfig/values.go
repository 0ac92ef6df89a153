package serverconfig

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

// scalar reads a single value from its text, whatever type YAML would give it.
func scalar[T any](p *parser, to *T, want string, parse func(string) (T, bool)) reader {
	return func(n *yaml.Node) {
		if n.Kind == yaml.ScalarNode && !isNull(n) {
			if value, ok := parse(strings.TrimSpace(n.Value)); ok {
				*to = value
				return
			}
		}
		p.wrong(n, want)
	}
}

// secret is scalar for a value that no message may repeat.
func secret[T any](p *parser, to *T, want string, parse func(string) (T, bool)) reader {
	return func(n *yaml.Node) {
		var ok bool
		if *to, ok = parse(strings.TrimSpace(n.Value)); !ok {
			p.fail(n, "%s: want %s", p.key, want)
		}
	}
}

func matching(pattern *regexp.Regexp) func(string) (string, bool) {
	return func(s string) (string, bool) { return s, len(s) <= 255 && pattern.MatchString(s) }
}

func (p *parser) text(to *string) reader {
	return scalar(p, to, "one line of text, of up to 255 bytes", func(s string) (string, bool) {
		return s, len(s) <= 255 && !strings.ContainsFunc(s, unicode.IsControl)
	})
}

var truths = map[string]bool{"true": true, "yes": true, "on": true, "false": false, "no": false, "off": false}

func (p *parser) flag(to *bool) reader {
	return scalar(p, to, "true or false", func(s string) (value, ok bool) {
		value, ok = truths[strings.ToLower(s)]
		return value, ok
	})
}

// unless reads a flag whose opposite is stored.
func (p *parser) unless(to *bool) reader {
	return p.checked(p.flag(to), func(*yaml.Node) { *to = !*to })
}

func number[T ~int | ~uint8 | ~uint16 | ~uint32](p *parser, to *T, least, most T) reader {
	return scalar(p, to, fmt.Sprintf("a whole number from %d to %d", least, most), func(s string) (T, bool) {
		n, err := strconv.ParseInt(s, 10, 64)
		return T(n), err == nil && n >= int64(least) && n <= int64(most)
	})
}

func (p *parser) count(to *int) reader { return number(p, to, 1, 10_000_000) }

func (p *parser) degrees(to *float64, most float64) reader {
	return scalar(p, to, fmt.Sprintf("degrees from -%v to %[1]v", most), func(s string) (float64, bool) {
		d, err := strconv.ParseFloat(s, 64)
		return d, err == nil && d >= -most && d <= most
	})
}

const day = 24 * time.Hour

func parseDuration(s string) (time.Duration, bool) {
	if days, ok := strings.CutSuffix(s, "d"); ok {
		n, err := strconv.ParseUint(days, 10, 16)
		return time.Duration(n) * day, err == nil
	}
	d, err := time.ParseDuration(s)
	return d, err == nil
}

func (p *parser) durationIn(to *time.Duration, step, most time.Duration) reader {
	want := fmt.Sprintf("a time with its unit, such as 30s, 5m, 2h or 7d, in steps of %v up to %v", step, most)
	return scalar(p, to, want, func(s string) (time.Duration, bool) {
		d, ok := parseDuration(s)
		return d, ok && d > 0 && d <= most && d%step == 0
	})
}

func (p *parser) duration(to *time.Duration) reader {
	return p.durationIn(to, time.Millisecond, 3650*day)
}

func (p *parser) seconds(to *time.Duration) reader { return p.durationIn(to, time.Second, 3650*day) }

func choice[T any](p *parser, to *T, values map[string]T) reader {
	return func(n *yaml.Node) {
		if value, ok := values[strings.ToLower(n.Value)]; ok {
			*to = value
		} else {
			p.wrong(n, "one of "+strings.Join(slices.Sorted(maps.Keys(values)), ", "))
		}
	}
}

const (
	hostPattern = `(?:[A-Za-z0-9](?:[A-Za-z0-9.-]*[A-Za-z0-9])?|\[[0-9A-Fa-f:.]+\])`
	userPattern = `(?:[A-Za-z0-9_.!~*'()&=+$-]|%[0-9A-Fa-f]{2})+` // RFC 3261 25.1, less the separators
)

var (
	hostName  = regexp.MustCompile(`^` + hostPattern + `$`)
	shortName = regexp.MustCompile(`^` + userPattern + `$`)
	sipURI    = regexp.MustCompile(`^sips?:` + userPattern + `@` + hostPattern + `(?::\d{1,5})?$`)
	proxyURI  = regexp.MustCompile(`^sips?:` + hostPattern + `(?::\d{1,5})?(?:;[\w.=-]+)*$`)
)

// id reads a SIP URI, or a name that stands for one at the server's domain.
func (p *parser) id(to *string) reader {
	return scalar(p, to, "a name such as alice, or a URI such as sip:alice@example.org", func(s string) (string, bool) {
		if shortName.MatchString(s) {
			s = "sip:" + s + "@" + p.file.Server.Domain
		}
		return matching(sipURI)(s)
	})
}

func (p *parser) url(to *string) reader {
	return scalar(p, to, "a URL such as https://mcptt.example.org", func(s string) (string, bool) {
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
	return err == nil && portErr == nil && (host == "" || ipErr == nil || hostName.MatchString(host))
}

func (p *parser) address(to *string) reader {
	return scalar(p, to, `a host and a port, such as 0.0.0.0:5060 or "[::1]:5060"`, func(s string) (string, bool) {
		return s, IsAddress(s)
	})
}

func (p *parser) network(to *netip.Prefix) reader {
	return scalar(p, to, "an IP address, or a network such as 192.0.2.0/24", func(s string) (netip.Prefix, bool) {
		if ip, err := netip.ParseAddr(s); err == nil {
			return netip.PrefixFrom(ip.Unmap(), ip.Unmap().BitLen()), true
		}
		prefix, err := netip.ParsePrefix(s)
		return prefix.Masked(), err == nil
	})
}

func (p *parser) key128(to *[16]byte) reader {
	return secret(p, to, "32 hexadecimal digits", func(s string) (key [16]byte, ok bool) {
		raw, err := hex.DecodeString(s)
		copy(key[:], raw)
		return key, err == nil && len(raw) == len(key)
	})
}
