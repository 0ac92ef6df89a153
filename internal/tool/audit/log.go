package audit

import (
	"cmp"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/go-mcptt/mcptt/server"
)

// Limits bound what is kept. Zero means the default.
type Limits struct {
	FileSize       int64 // of one file of the log: 32 MB
	Files          int   // old files of the log: 30
	RecordingsSize int64 // of all recordings: 2 GB
	RecordingsAge  time.Duration
}

func (l Limits) withDefaults() Limits {
	return Limits{cmp.Or(l.FileSize, 32e6), cmp.Or(l.Files, 30), cmp.Or(l.RecordingsSize, 2e9), cmp.Or(l.RecordingsAge, 30*24*time.Hour)}
}

const (
	logName       = "audit"
	strangersName = "strangers"

	// Strangers' lines may take one part in strangersShare of each file. The rest of them go to a series of their own.
	strangersShare = 10

	// maxQueued events wait for the disk. The last urgentRoom places are for emergencies and alerts.
	maxQueued  = 32768
	urgentRoom = 2048

	syncWait   = 500 * time.Millisecond
	syncPeriod = time.Second
	closeWait  = 2 * time.Second
)

// A Log writes events to audit.jsonl, on a goroutine of its own.
type Log struct {
	log             *slog.Logger
	main, strangers series
	queue           chan entry
	stop, stopped   chan struct{}

	lost, stalls atomic.Uint64
	stalled      atomic.Bool // a Sync has given up, and the disk has not caught up with it

	told           uint64 // how many of the lost events the file tells of
	dirty, failing bool
}

// An entry is an event or, with synced, a request to sync all before it.
type entry struct {
	event  server.Event
	synced chan struct{}
}

// OpenLog starts a log in a folder. A file that cannot be written is logged and counted, and stops nothing.
func OpenLog(dir string, limits Limits, log *slog.Logger) *Log {
	limits = limits.withDefaults()
	l := &Log{
		log: log, queue: make(chan entry, maxQueued), stop: make(chan struct{}), stopped: make(chan struct{}),
		main:      series{dir: dir, name: logName, maxSize: limits.FileSize, keep: limits.Files},
		strangers: series{dir: dir, name: strangersName, maxSize: limits.FileSize, keep: 1},
	}
	go l.run()
	return l
}

// Add queues an event, or counts it as lost. It never waits.
func (l *Log) Add(ev server.Event) {
	if len(l.queue) >= maxQueued-urgentRoom && !isUrgent(ev.Kind) || !l.offer(entry{event: ev}) {
		l.lost.Add(1)
	}
}

func (l *Log) offer(e entry) bool {
	select {
	case l.queue <- e:
		return true
	default:
		return false
	}
}

// Sync waits until what was added is on the disk, for half a second at most, and not at all while the disk is known to stall.
func (l *Log) Sync() {
	synced := make(chan struct{})
	if l.stalled.Load() || !l.offer(entry{synced: synced}) {
		l.stalls.Add(1)
		return
	}
	select {
	case <-synced:
	case <-time.After(syncWait):
		l.stalls.Add(1)
		l.stalled.Store(true)
		l.log.Error("the audit log is slow: emergencies go out before they are written")
	}
}

// Lost returns how many events were not written.
func (l *Log) Lost() uint64 { return l.lost.Load() }

// Stalls returns how often [Log.Sync] has given up.
func (l *Log) Stalls() uint64 { return l.stalls.Load() }

// Close writes what is queued, unless the disk stalls.
func (l *Log) Close() {
	close(l.stop)
	select {
	case <-l.stopped:
	case <-time.After(closeWait):
		l.log.Error("the audit log is left unfinished", "events", len(l.queue))
	}
}

func (l *Log) run() {
	defer close(l.stopped)
	l.report(l.main.open())
	ticks := time.NewTicker(syncPeriod)
	defer ticks.Stop()
	for {
		select {
		case e := <-l.queue:
			l.take(e)
		case now := <-ticks.C:
			l.tellLost(now)
			l.sync()
		case <-l.stop:
			for len(l.queue) > 0 {
				l.take(<-l.queue)
			}
			l.tellLost(time.Now())
			l.report(errors.Join(l.main.close(), l.strangers.close()))
			return
		}
	}
}

func (l *Log) take(e entry) {
	if e.synced != nil {
		l.sync()
		close(e.synced)
	} else if !l.write(e.event) {
		l.lost.Add(1)
	}
}

// tellLost puts the gap on record, once the disk takes lines again.
func (l *Log) tellLost(now time.Time) {
	if lost := l.lost.Load(); lost > l.told && l.write(server.Event{Time: now, Kind: server.EventMissed, Missed: int(lost - l.told)}) {
		l.told = lost
	}
}

func (l *Log) write(ev server.Event) bool {
	line, err := encode(ev)
	if err = cmp.Or(err, l.main.open()); err == nil {
		to := &l.main
		if isStrangers(line) && to.strangers+int64(len(line)) > to.maxSize/strangersShare {
			to = &l.strangers
		}
		err = to.append(line)
	}
	if err == nil && l.failing {
		l.failing = false
		l.log.Info("the audit log is written again", "lost", l.Lost())
	}
	l.dirty = l.dirty || err == nil
	l.report(err)
	return err == nil
}

func (l *Log) sync() {
	if l.dirty {
		l.dirty = false
		l.report(l.main.sync())
	}
	if len(l.queue) < urgentRoom {
		l.stalled.Store(false)
	}
}

// report logs the first failure of a run of them.
func (l *Log) report(err error) {
	if err != nil && !l.failing {
		l.failing = true
		l.log.Error("the audit log cannot be written", "error", err)
	}
}
