package client_test

import (
	"context"
	"fmt"
	"net/netip"
	"runtime"
	"testing"

	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
)

// BenchmarkIdleClient reports what each of a thousand clients keeps, heap and stacks.
func BenchmarkIdleClient(b *testing.B) {
	const count = 1000
	inUse := func() (bytes, goroutines float64) {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc + stats.StackInuse), float64(runtime.NumGoroutine())
	}
	for b.Loop() {
		host := new(memnet.Network).Host("192.0.2.10")
		bytesBefore, goroutinesBefore := inUse()
		clients := make([]*client.Client, count)
		for i := range clients {
			var err error
			clients[i], err = client.New(context.Background(), client.Config{
				User: fmt.Sprintf("sip:user%d@example.org", i), Server: "sip:mcptt@example.org", Proxy: "sip:" + townServer,
				SIPAddress: netip.AddrPortFrom(host.Addr(), 0).String(), ListenPacket: host.ListenPacket, Listen: host.Listen, Dial: host.Dial,
			})
			if err != nil {
				b.Fatal(err)
			}
		}
		bytes, goroutines := inUse()
		b.ReportMetric((bytes-bytesBefore)/count, "B/client")
		b.ReportMetric((goroutines-goroutinesBefore)/count, "goroutines/client")
		for _, c := range clients {
			c.Close()
		}
	}
}
