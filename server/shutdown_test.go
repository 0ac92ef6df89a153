package server

import (
	"bufio"
	"context"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
)

func TestShutdownDoesNotWaitForAnUnusedHTTPConnection(t *testing.T) {
	withLimited(t, func(l *limited) {
		l.dial("192.0.2.2", "192.0.2.1:80")
		synctest.Wait()
		start := time.Now()
		l.must(l.Shutdown(l.Context()))
		if waited := time.Since(start); waited > 100*time.Millisecond {
			t.Errorf("it took %v", waited)
		}
	})
}

func TestShutdownFinishesAnHTTPRequestAndTellsSIPWhyItRefuses(t *testing.T) {
	withLimited(t, func(l *limited) {
		l.HandleHTTP("/slow", http.HandlerFunc(func(http.ResponseWriter, *http.Request) { time.Sleep(time.Second) }))
		web, sip := l.dial("192.0.2.2", "192.0.2.1:80"), l.dial("192.0.2.2", "192.0.2.1:5060")
		fmt.Fprint(web, "GET /slow HTTP/1.1\r\nHost: 192.0.2.1\r\n\r\n")
		synctest.Wait()
		go func() { _ = l.Shutdown(context.Background()) }() // it has no deadline to miss
		synctest.Wait()
		fmt.Fprint(sip, "OPTIONS sip:mcptt@mcptt.example SIP/2.0\r\nVia: SIP/2.0/TCP 192.0.2.2;branch=z9hG4bK1\r\n"+
			"From: <"+alice+">;tag=1\r\nTo: <"+alice+">\r\nCall-ID: 1\r\nCSeq: 1 OPTIONS\r\nContent-Length: 0\r\n\r\n")
		responses := bufio.NewScanner(sip)
		responses.Split(callsetup.ScanMessages)
		responses.Scan()
		if got := responses.Text(); !strings.HasPrefix(got, "SIP/2.0 503") || !strings.Contains(got, "shutting down") || !strings.Contains(got, "Retry-After") {
			t.Errorf("SIP gets\n%s", got)
		}
		if status, err := bufio.NewReader(web).ReadString('\n'); status != "HTTP/1.1 200 OK\r\n" {
			t.Errorf("HTTP gets %q, %v", status, err)
		}
		time.Sleep(time.Second) // net/http polls, and a bubble's clock stands still while Close waits for a lock
	})
}
