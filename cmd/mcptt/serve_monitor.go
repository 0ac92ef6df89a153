package main

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"

	"github.com/go-mcptt/mcptt/server"
)

const (
	healthRoute  = "GET /healthz"
	metricsRoute = "GET /metrics"
	maxMonitors  = 64
)

// monitors serves health and metrics, at an address of their own if there is one.
type monitors struct {
	listener net.Listener
	web      http.Server
	more     []prometheus.Collector // beside the server's own
}

func listenForMonitors(ctx context.Context, address string) (*monitors, error) {
	m := &monitors{web: http.Server{ReadTimeout: 10 * time.Second, WriteTimeout: time.Minute, IdleTimeout: time.Minute}}
	if address != "" {
		l, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
		if err != nil {
			return nil, fmt.Errorf("metrics: %w", err)
		}
		m.listener = netutil.LimitListener(l, maxMonitors)
	}
	return m, nil
}

// serve reports good health until running ends.
func (m *monitors) serve(running context.Context, srv *server.Server, log *slog.Logger) {
	health := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if running.Err() != nil {
			http.Error(w, "stopping", http.StatusServiceUnavailable)
			return
		}
		if srv.Draining() { // it waits its turn among SIP requests, so a server that is stuck does not answer
			http.Error(w, "draining", http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ok")
	})
	registry := metricsOf(srv)
	registry.MustRegister(m.more...)
	metrics := promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4})
	srv.HandleHTTP(healthRoute, health)
	if m.listener == nil {
		srv.HandleHTTP(metricsRoute, metrics)
		return
	}
	mux := http.NewServeMux()
	mux.Handle(healthRoute, health)
	mux.Handle(metricsRoute, metrics)
	m.web.Handler, m.web.ErrorLog = mux, slog.NewLogLogger(log.Handler(), slog.LevelDebug)
	go func() { _ = m.web.Serve(m.listener) }() // it ends only by close
}

func (m *monitors) url(srv *server.Server) string {
	if m.listener == nil {
		return srv.BaseURL()
	}
	return "http://" + m.listener.Addr().String()
}

func (m *monitors) close() {
	if m.listener != nil {
		m.web.Close()
		m.listener.Close()
	}
}

func metricsOf(srv *server.Server) *prometheus.Registry {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	gauge := func(name, help string, read func() int) {
		registry.MustRegister(prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, func() float64 { return float64(read()) }))
	}
	count := func(o prometheus.CounterOpts, read func() uint64) {
		registry.MustRegister(prometheus.NewCounterFunc(o, func() float64 { return float64(read()) }))
	}
	counter := func(name, help string, read func() uint64) {
		count(prometheus.CounterOpts{Name: name, Help: help}, read)
	}
	dropped := func(reason string, read func() uint64) {
		count(prometheus.CounterOpts{
			Name:        "mcptt_dropped_packets_total",
			Help:        "Media and floor datagrams that were dropped.",
			ConstLabels: prometheus.Labels{"reason": reason},
		}, read)
	}
	gauge("mcptt_clients", "Clients that are authorised.", func() int { return srv.Stats().Clients })
	gauge("mcptt_calls", "Calls in progress.", func() int { return srv.Stats().Calls })
	gauge("mcptt_call_legs", "Clients in calls.", func() int { return srv.Stats().Legs })
	gauge("mcptt_media_port_sets", "Sets of media ports in use.", func() int { return srv.Stats().Ports })
	counter("mcptt_sip_requests_total", "SIP requests from clients.", func() uint64 { return srv.Stats().Requests })
	counter("mcptt_sip_refusals_total", "SIP requests refused, challenges aside.", func() uint64 { return srv.Stats().Refusals })
	counter("mcptt_calls_started_total", "Calls started.", func() uint64 { return srv.Stats().CallsStarted })
	counter("mcptt_emergencies_total", "Times that a group entered the emergency state.", func() uint64 { return srv.Stats().Emergencies })
	counter("mcptt_floor_messages_total", "Floor messages taken from members.", func() uint64 { return srv.Stats().FloorMessages })
	counter("mcptt_floor_grants_total", "Times that the floor was granted.", func() uint64 { return srv.Stats().FloorGrants })
	counter("mcptt_received_packets_total", "RTP packets from permitted talkers.", func() uint64 { return srv.Stats().PacketsIn })
	counter("mcptt_sent_packets_total", "RTP packets sent on by unicast.", func() uint64 { return srv.Stats().PacketsOut })
	counter("mcptt_overloads_total", "Times that a bounded queue or table was full.", func() uint64 { return srv.Stats().Overloads })
	counter("mcptt_rate_limited_total", "SIP and HTTP requests past their sender's rate.", func() uint64 { return srv.Stats().RateLimited })
	dropped("foreign", func() uint64 { return srv.Stats().DroppedForeign })
	dropped("no_floor", func() uint64 { return srv.Stats().DroppedNoFloor })
	dropped("flood", func() uint64 { return srv.Stats().DroppedFlood })
	dropped("unplayable", func() uint64 { return srv.Stats().DroppedUnplayable })
	registry.MustRegister(speechQuality{srv}, partnerLinks{srv})
	return registry
}

// speechQuality collects what RTCP and the talkers' packets say of the network.
type speechQuality struct{ srv *server.Server }

func (q speechQuality) Describe(to chan<- *prometheus.Desc) { prometheus.DescribeByCollect(q, to) }

func (q speechQuality) Collect(to chan<- prometheus.Metric) {
	s := q.srv.Stats()
	lost := prometheus.NewDesc(
		"mcptt_lost_packets_total",
		"RTP packets lost on the way from talkers, and to listeners.",
		[]string{"direction"},
		nil,
	)
	jitter := prometheus.NewDesc("mcptt_jitter_seconds", "Jitter of talkers' speech as it arrives.", nil, nil)
	roundTrip := prometheus.NewDesc("mcptt_round_trip_seconds", "Round trip to listeners, by RTCP.", nil, nil)
	to <- prometheus.MustNewConstMetric(lost, prometheus.CounterValue, float64(s.LostIn), "in")
	to <- prometheus.MustNewConstMetric(lost, prometheus.CounterValue, float64(s.LostOut), "out")
	to <- prometheus.MustNewConstSummary(jitter, s.JitterCount, s.JitterSum.Seconds(), nil)
	to <- prometheus.MustNewConstSummary(roundTrip, s.RoundTripCount, s.RoundTripSum.Seconds(), nil)
}

// partnerLinks collects the state of each link.
type partnerLinks struct{ srv *server.Server }

// Describe names nothing, since a reload changes which links there are.
func (partnerLinks) Describe(chan<- *prometheus.Desc) {}

func (p partnerLinks) Collect(to chan<- prometheus.Metric) {
	for _, l := range p.srv.Links() {
		give := func(name, help string, kind prometheus.ValueType, value float64) {
			to <- prometheus.MustNewConstMetric(prometheus.NewDesc(name, help, []string{"partner"}, nil), kind, value, l.Partner)
		}
		give("mcptt_link_up", "Whether the link to a partner is up.", prometheus.GaugeValue, map[bool]float64{true: 1}[l.Up])
		give("mcptt_link_failures_total", "Times that the link has gone down.", prometheus.CounterValue, float64(l.Failures))
		give("mcptt_link_round_trip_seconds", "Round trip of the link's last OPTIONS.", prometheus.GaugeValue, l.RoundTrip)
		give("mcptt_link_dialogs", "Call legs and subscriptions on the link.", prometheus.GaugeValue, float64(l.Dialogs))
	}
}
