// Package line is the line protocol by which the conformance cases reach the user of a
// client, or the operator of a server. docs/conform.md describes it.
package line

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
)

// A Word says what a line is: a request, an answer or an indication.
type Word string

// The answers to a request.
const (
	OK          Word = "ok"
	Failed      Word = "failed"
	Unsupported Word = "unsupported"
)

// Indication stands in place of a request's number in a line that answers none.
const Indication = "*"

const maxLength = 1 << 20

// A Line is one message of the protocol, such as "7 call kind=chat".
type Line struct {
	ID     string
	Word   Word
	Values Values
}

// Values are the named values of a line. One that is empty is not written.
type Values map[string]string

// With makes values from names and values in turn.
func With(pairs ...string) Values {
	v := Values{}
	for pair := range slices.Chunk(pairs, 2) {
		v[pair[0]] = pair[1]
	}
	return v
}

// Flag writes a truth.
func Flag(on bool) string {
	if on {
		return "yes"
	}
	return "no"
}

// List writes several values as one.
func List(items []string) string { return strings.Join(items, ",") }

// Flag reads a truth.
func (v Values) Flag(name string) bool { return v[name] == "yes" }

// List reads a value that holds several.
func (v Values) List(name string) []string {
	if v[name] == "" {
		return nil
	}
	return strings.Split(v[name], ",")
}

// Has reports whether each wanted value is there. A flag that is left out counts as "no".
func (v Values) Has(want Values) bool {
	for name, value := range want {
		if v[name] != value && (v[name] != "" || value != "no") {
			return false
		}
	}
	return true
}

func (v Values) String() string {
	var fields []string
	for _, name := range slices.Sorted(maps.Keys(v)) {
		value := v[name]
		if strings.ContainsFunc(value, func(c rune) bool { return c <= ' ' || c > '~' || c == '"' }) {
			var quoted strings.Builder
			e := json.NewEncoder(&quoted)
			e.SetEscapeHTML(false)
			_ = e.Encode(value) // any string can be encoded
			value = strings.TrimSpace(quoted.String())
		}
		if value != "" {
			fields = append(fields, name+"="+value)
		}
	}
	return strings.Join(fields, " ")
}

var secretName = regexp.MustCompile(`(^|[_-])(password|k|op|key)$`)

// Redacted returns the values for a log, without the target file's secrets.
func (v Values) Redacted() Values {
	redacted := maps.Clone(v)
	for name, value := range v {
		if value != "" && secretName.MatchString(name) {
			redacted[name] = "(hidden)"
		}
	}
	return redacted
}

func (l Line) String() string {
	return strings.TrimSpace(l.ID + " " + string(l.Word) + " " + l.Values.String())
}

// Parse reads one line, without its end.
func Parse(text string) (Line, error) {
	id, rest := field(text)
	word, rest := field(rest)
	if word == "" || id != Indication && strings.Trim(id, "0123456789") != "" {
		return Line{}, errors.New(`it does not begin with a request's number or "*", and a word`)
	}
	l := Line{ID: id, Word: Word(word), Values: Values{}}
	for rest != "" {
		name, value, found := strings.Cut(rest, "=")
		if !found || name == "" || strings.ContainsAny(name, blanks) {
			return Line{}, fmt.Errorf("%.40q is not name=value", rest)
		}
		switch {
		case strings.HasPrefix(value, `"`):
			var unquoted string
			d := json.NewDecoder(strings.NewReader(value))
			if err := d.Decode(&unquoted); err != nil {
				return Line{}, fmt.Errorf("the value of %.40q is no JSON string: %w", name, err)
			}
			l.Values[name], rest = unquoted, strings.TrimLeft(value[d.InputOffset():], blanks)
		case value != strings.TrimLeft(value, blanks):
			rest = strings.TrimLeft(value, blanks)
		default:
			l.Values[name], rest = field(value)
		}
	}
	return l, nil
}

const blanks = " \t"

// field cuts off the first run of characters that are not blank.
func field(text string) (first, rest string) {
	text = strings.TrimLeft(text, blanks)
	if i := strings.IndexAny(text, blanks); i >= 0 {
		return text[:i], strings.TrimLeft(text[i:], blanks)
	}
	return text, ""
}
