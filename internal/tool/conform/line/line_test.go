package line

import (
	"bufio"
	"context"
	"io"
	"maps"
	"strings"
	"testing"
	"testing/synctest"
	"unicode/utf8"

	"github.com/google/go-cmp/cmp"
)

func TestLinesAsTheGuideHasThem(t *testing.T) {
	l := Line{"7", Failed, With("reason", "no \"way\"\n<é>", "status", "403", "empty", "", "users", "sip:a@x,sip:b@x;p=1")}
	const text = `7 failed reason="no \"way\"\n<é>" status=403 users=sip:a@x,sip:b@x;p=1`
	if l.String() != text {
		t.Errorf("have %s", l)
	}
	delete(l.Values, "empty")
	for _, spelling := range []string{text, "\t7  failed empty= " + strings.Replace(text[9:], " status", "\tstatus", 1)} {
		got, err := Parse(spelling)
		if diff := cmp.Diff(l, got); diff != "" || err != nil {
			t.Errorf("%s: %v\n%s", spelling, err, diff)
		}
	}
}

func TestBadLinesAreRefused(t *testing.T) {
	for text, want := range map[string]string{
		"ok": "does not begin", "seven ok": "does not begin", "7 ok fine": "is not name=value", "* talkers =x": "is not name=value",
		`7 failed reason="open`: "no JSON string", "7 failed reason=two words": "is not name=value",
	} {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: want %q, have %v", text, want, err)
		}
	}
}

func TestAFlagThatIsLeftOutIsNo(t *testing.T) {
	v := With("silent", "yes", "call", "1")
	if !v.Has(With("covert", "no", "group", "", "call", "1")) || v.Has(With("silent", "no")) ||
		v.Has(With("covert", "yes")) || v.Has(With("call", "")) {
		t.Error("the values are misjudged")
	}
}

func TestWhatAProgramWrites(t *testing.T) {
	for written, want := range map[string]string{
		"\ufeff# a comment\r\n\r\n* talkers users=b\r\n1 ok\r\n": "",
		"2 ok\n":                             "answers no request",
		"1 maybe\n":                          "is not ok, failed or unsupported",
		"Starting up...\n":                   "is not of the line protocol",
		strings.Repeat("x", maxLength+1):     "longer than",
		strings.Repeat("* a\n", maxUnread+1): "more than 10000 indications",
	} {
		synctest.Test(t, func(t *testing.T) {
			p := Launch(t.Context(), func(_ context.Context, in io.Reader, out io.Writer) error {
				requests := bufio.NewScanner(in)
				for requests.Scan() {
					if _, err := io.WriteString(out, written); err != nil {
						return err
					}
				}
				return requests.Err()
			}, func(string) {}, func() {})
			defer p.Close()
			answer := p.Ask(Press.Word, nil)
			synctest.Wait()
			if want != "" {
				if p.Err() == nil || !strings.Contains(p.Err().Error(), want) {
					t.Errorf("want %q, have %v", want, p.Err())
				}
				return
			}
			if told, _ := p.Take(Talkers.Word); p.Err() != nil || (<-answer).Word != OK || told.Values["users"] != "b" {
				t.Errorf("%v, and %v", p.Err(), told)
			}
		})
	}
}

func FuzzParse(f *testing.F) {
	f.Add(`7 failed reason="no \"way\"" status=403 a= b`)
	f.Add("* talkers users=sip:a@x,sip:b@x")
	f.Fuzz(func(t *testing.T, text string) {
		l, err := Parse(text)
		if err != nil || !utf8.ValidString(text) || strings.ContainsFunc(text, func(c rune) bool { return c < ' ' || c > '~' }) {
			return
		}
		maps.DeleteFunc(l.Values, func(_, value string) bool { return value == "" })
		again, err := Parse(l.String())
		if diff := cmp.Diff(l, again); diff != "" || err != nil {
			t.Errorf("%s: %v\n%s", l, err, diff)
		}
	})
}
