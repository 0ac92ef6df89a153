package main

import (
	"log/slog"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/go-mcptt/mcptt/internal/tool/audit"
	"github.com/go-mcptt/mcptt/server"
)

// records are the audit log and the recordings of a running server.
type records struct {
	log      *audit.Log
	recorder *audit.Recorder
}

// keepRecords has a server write to its data folder. Close them after the server.
func keepRecords(cfg *server.Config, dir string, limits audit.Limits, log *slog.Logger) *records {
	r := &records{audit.OpenLog(dir, limits, log), audit.OpenRecorder(dir, limits, log)}
	cfg.OnEvent, cfg.SyncEvents, cfg.Record = r.log.Add, r.log.Sync, r.recorder.Record
	return r
}

func (r *records) close() {
	r.recorder.Close()
	r.log.Close()
}

func (r *records) metrics() []prometheus.Collector {
	counter := func(name, help string, read func() uint64) prometheus.Collector {
		return prometheus.NewCounterFunc(prometheus.CounterOpts{Name: name, Help: help}, func() float64 { return float64(read()) })
	}
	return []prometheus.Collector{
		counter("mcptt_audit_lost_events_total", "Events that are missing from the audit log.", r.log.Lost),
		counter("mcptt_audit_stalls_total", "Times that an emergency went out before the audit log was synced.", r.log.Stalls),
		counter("mcptt_recording_lost_packets_total", "Packets of speech that are missing from recordings.", r.recorder.Lost),
	}
}
