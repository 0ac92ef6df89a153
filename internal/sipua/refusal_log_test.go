package sipua_test

import (
	"log/slog"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/sipua"
)

type logText struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *logText) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *logText) attach(cfg *sipua.Config) { cfg.Logger = slog.New(slog.NewTextHandler(l, nil)) }

func (l *logText) want(t *testing.T, text string, times int) {
	t.Helper()
	synctest.Wait()
	l.mu.Lock()
	defer l.mu.Unlock()
	if got := strings.Count(l.text.String(), text); got != times {
		t.Errorf("%q is logged %d times, want %d:\n%s", text, got, times, l.text.String())
	}
}

func TestTheAgentsOwnRefusalsTellAndLogTheirCause(t *testing.T) {
	var log logText
	withRig(t, log.attach, func(r *rig) {
		for _, c := range []struct{ method, toTag, header, status, cause string }{
			{"CANCEL", "", "Subject: x", "481", "there is no INVITE to cancel"},
			{"BYE", "", "Subject: x", "481", "this method needs a dialog, and To has no tag"},
			{"BYE", ";tag=gone", "Subject: x", "481", "the dialog is unknown or has ended"},
			{"MESSAGE", "", "Require: foo", "420", "the request requires what is not supported: foo"},
		} {
			r.request(leg{newLeg.from, newLeg.to + c.toTag, "refused"}, c.method, 1, c.header)
			r.expect("SIP/2.0 "+c.status, `Warning: 399 192.0.2.1:5060 "`+c.cause+`"`)
			log.want(t, "method="+c.method+` user="" source=192.0.2.2:5060 status=`+c.status+` cause="`+c.cause+`"`, 1)
		}
		r.write(nil, strings.Replace(r.compose(newLeg, "MESSAGE", 1), "CSeq:", "Subject:", 1))
		log.want(t, "msg=dropped method=MESSAGE", 1)
	})
}

func TestAFloodOfRefusalsIsNoFloodOfLogs(t *testing.T) {
	var log logText
	withRig(t, log.attach, func(r *rig) {
		for i := range 300 {
			r.request(newLeg, "BYE", i+1)
		}
		log.want(t, "status=481", 20)
		r.request(newLeg, "MESSAGE", 1)
		r.incoming(callsetup.MethodMessage).RespondTo("sip:bob", "", &callsetup.Response{Status: 403})
		log.want(t, "user=sip:bob", 1)

		time.Sleep(10 * time.Second)
		log.want(t, "omitted=280", 1)
		r.request(newLeg, "BYE", 301)
		log.want(t, "status=481", 21)
	})
}
