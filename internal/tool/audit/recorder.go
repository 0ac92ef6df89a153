package audit

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/server"
)

const (
	recordingsFolder = "recordings"
	nameTime         = "2006-01-02/150405.000Z"

	// maxQueuedSpeech octets wait for the disk, with packetCost added for each packet.
	maxQueuedSpeech = 32 << 20
	packetCost      = 128

	// Packets are written in batches, so that the call's goroutine seldom has to wake the recorder's.
	batchPeriod = 50 * time.Millisecond
	prunePeriod = time.Minute
)

// recordingName matches the files that a Recorder makes. It deletes no other, and a page plays no other.
var recordingName = regexp.MustCompile(`^\d{4}-\d\d-\d\d/\d{6}\.\d{3}Z_[\w.-]+\.(awb|wav)$`)

var errNoRoom = errors.New("the bursts in progress fill the limit on size")

// A Recorder keeps talk bursts as sound files, on a goroutine of its own.
type Recorder struct {
	dir                 string
	limits              Limits
	log                 *slog.Logger
	wake, stop, stopped chan struct{}
	serial, lost        atomic.Uint64

	mu     sync.Mutex
	queue  []work
	queued int // octets

	kept   []keptFile // oldest first
	size   int64      // of those, and of the files that are open
	logged time.Time  // the last failure
}

type keptFile struct {
	name string
	time time.Time
	size int64
}

// work is a packet of a burst, or its end.
type work struct {
	of     *recording
	packet server.SpeechPacket
	end    bool
}

type recording struct {
	r     *Recorder
	name  string
	burst *server.Burst
	heard bool       // a packet was queued; under the recorder's lock
	file  *soundFile // nil until there is speech
}

// OpenRecorder starts a recorder in a data folder, and deletes the recordings that are past the limits.
func OpenRecorder(dir string, limits Limits, log *slog.Logger) *Recorder {
	r := &Recorder{
		dir: filepath.Join(dir, recordingsFolder), limits: limits.withDefaults(), log: log,
		wake: make(chan struct{}, 1), stop: make(chan struct{}), stopped: make(chan struct{}),
	}
	go r.run()
	return r
}

// Record is for [server.Config.Record].
func (r *Recorder) Record(b *server.Burst) server.Recording {
	extension := "wav"
	if b.AMRWB {
		extension = "awb"
	}
	name := fmt.Sprintf("%s_%s_%s_%d.%s", b.Start.UTC().Format(nameTime), nameOf(b.Group), nameOf(b.User), r.serial.Add(1), extension)
	return &recording{r: r, name: name, burst: b}
}

// nameOf returns the user part of an ID, as far as any file system takes it.
func nameOf(id string) string {
	name := strings.Map(func(r rune) rune {
		if r >= 'a' && r <= 'z' || r >= 'A' && r <= 'Z' || r >= '0' && r <= '9' || r == '.' {
			return r
		}
		return '-'
	}, shortID(id))
	return name[:min(len(name), 48)]
}

func (k *recording) Name() string { return path.Join(recordingsFolder, k.name) }

func (k *recording) Put(p server.SpeechPacket) {
	r := k.r
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.queued >= maxQueuedSpeech {
		r.lost.Add(1)
		return
	}
	k.heard, r.queued = true, r.queued+p.Size()+packetCost
	r.add(work{of: k, packet: p})
}

// End is never dropped, or the file would stay open. There is at most one for each packet in the queue.
func (k *recording) End() {
	k.r.mu.Lock()
	defer k.r.mu.Unlock()
	if k.heard {
		k.r.add(work{of: k, end: true})
	}
}

func (r *Recorder) add(w work) {
	r.queue = append(r.queue, w)
	if len(r.queue) == 1 {
		select {
		case r.wake <- struct{}{}:
		default:
		}
	}
}

// Lost returns how many packets were not recorded.
func (r *Recorder) Lost() uint64 { return r.lost.Load() }

// Close writes what is queued, unless the disk stalls. Close the server first.
func (r *Recorder) Close() {
	close(r.stop)
	select {
	case <-r.stopped:
	case <-time.After(closeWait):
		r.log.Error("recordings are left unfinished")
	}
}

func (r *Recorder) run() {
	defer close(r.stopped)
	r.findKept()
	ticks := time.NewTicker(prunePeriod)
	defer ticks.Stop()
	for {
		r.prune()
		select {
		case <-r.wake:
			time.Sleep(batchPeriod)
			r.writeQueue()
		case <-ticks.C:
		case <-r.stop:
			r.writeQueue()
			r.prune()
			return
		}
	}
}

func (r *Recorder) writeQueue() {
	r.mu.Lock()
	queue := r.queue
	r.queue, r.queued = nil, 0
	r.mu.Unlock()
	for _, w := range queue {
		if w.end {
			r.finish(w.of)
		} else if err := r.write(w.of, w.packet); err != nil {
			r.fail(w.of, 1, err)
		}
	}
}

func (r *Recorder) write(k *recording, p server.SpeechPacket) error {
	speech, err := p.Open()
	if errors.Is(err, media.ErrReplay) { // the network has repeated it
		return nil
	} else if err != nil {
		return err
	}
	if r.size > r.limits.RecordingsSize {
		r.prune()
		if r.size > r.limits.RecordingsSize {
			return errNoRoom
		}
	}
	var before int64
	if k.file != nil {
		before = k.file.size
	} else if k.file, err = r.create(k); err != nil {
		return err
	}
	err = k.file.put(speech)
	r.size += k.file.size - before
	return err
}

func (r *Recorder) create(k *recording) (*soundFile, error) {
	file := filepath.Join(r.dir, k.name)
	if err := os.MkdirAll(filepath.Dir(file), 0o700); err != nil {
		return nil, err
	}
	return createSoundFile(file, k.burst.AMRWB)
}

func (r *Recorder) finish(k *recording) {
	if k.file == nil {
		return
	}
	before := k.file.size
	if lost, err := k.file.close(); err != nil {
		r.fail(k, lost, err)
	}
	r.size += k.file.size - before
	r.kept = append(r.kept, keptFile{k.name, k.burst.Start, k.file.size})
}

// fail counts every packet, and logs once in ten seconds.
func (r *Recorder) fail(k *recording, packets int, err error) {
	r.lost.Add(uint64(packets))
	if time.Since(r.logged) >= 10*time.Second {
		r.logged = time.Now()
		r.log.Error("speech is not recorded", "group", k.burst.Group, "user", k.burst.User, "error", err)
	}
}

// findKept relies on names that sort by time.
func (r *Recorder) findKept() {
	_ = fs.WalkDir(os.DirFS(r.dir), ".", func(name string, e fs.DirEntry, err error) error { // it returns no error
		if err == nil && recordingName.MatchString(name) {
			var info fs.FileInfo
			started, notTime := time.Parse(nameTime, name[:len(nameTime)])
			if info, err = e.Info(); err == nil && notTime == nil {
				r.kept, r.size = append(r.kept, keptFile{name, started, info.Size()}), r.size+info.Size()
			}
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			r.log.Error("recordings cannot be listed", "error", err)
		}
		return nil
	})
}

// prune deletes the oldest recordings until the rest are within the limits.
func (r *Recorder) prune() {
	for len(r.kept) > 0 && (r.size > r.limits.RecordingsSize || time.Since(r.kept[0].time) > r.limits.RecordingsAge) {
		oldest := r.kept[0]
		r.kept, r.size = r.kept[1:], r.size-oldest.size
		file := filepath.Join(r.dir, oldest.name)
		if err := os.Remove(file); err != nil && !errors.Is(err, fs.ErrNotExist) {
			r.log.Error("an old recording cannot be deleted", "error", err)
		}
		if len(r.kept) == 0 || path.Dir(r.kept[0].name) != path.Dir(oldest.name) {
			_ = os.Remove(filepath.Dir(file)) // only if the day has no more
		}
	}
}
