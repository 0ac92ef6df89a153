package audit

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"

	"github.com/go-mcptt/mcptt/server"
)

// maxLine is far above any line that a server writes: the longest are reloads that change every user.
const maxLine = 64 << 20

// read shows visit every event in a data folder, in the order written: first the log's, and then the
// strangers' overflow. It returns how many lines it could not read. The server may be running.
func read(dir string, visit func(server.Event)) (damaged int, err error) {
	files, err := (&series{dir: dir, name: logName}).openAll()
	if len(files) == 0 && (err == nil || errors.Is(err, fs.ErrNotExist)) {
		return 0, fmt.Errorf("%s has no %s.jsonl: is it the server's data folder?", dir, logName)
	}
	overflow, overflowErr := (&series{dir: dir, name: strangersName}).openAll()
	files = append(files, overflow...)
	defer closeAll(files)
	if err := cmp.Or(err, overflowErr); err != nil {
		return 0, err
	}
	for _, file := range files {
		n, err := readLines(file, visit)
		if err != nil {
			return 0, fmt.Errorf("%s: %w", file.Name(), err)
		}
		damaged += n
	}
	return damaged, nil
}

func closeAll(files []*os.File) {
	for _, file := range files {
		file.Close()
	}
}

// openAll opens the files oldest first, and starts again if they are rotated meanwhile.
func (s *series) openAll() (files []*os.File, err error) {
	for {
		before, err := s.old()
		var paths []string
		for _, n := range before {
			paths = append(paths, s.oldPath(n))
		}
		for _, path := range append(paths, s.path()) {
			if file, failed := os.Open(path); failed == nil {
				files = append(files, file)
			} else if !errors.Is(failed, fs.ErrNotExist) {
				err = failed
			}
		}
		if after, _ := s.old(); err != nil || slices.Equal(before, after) {
			return files, err
		}
		closeAll(files)
		files = nil
	}
}

func readLines(r io.Reader, visit func(server.Event)) (damaged int, err error) {
	lines := bufio.NewScanner(r)
	lines.Buffer(nil, maxLine)
	for lines.Scan() {
		text := bytes.TrimSpace(bytes.TrimPrefix(lines.Bytes(), []byte("\ufeff")))
		if len(text) == 0 {
			continue
		}
		var l line
		switch err := json.Unmarshal(text, &l); {
		case l.Format > lineFormat:
			return damaged, fmt.Errorf("a line has format %d, and this release reads %d: use a later one", l.Format, lineFormat)
		case err != nil || l.Format < 1:
			damaged++
		default:
			visit(l.Event)
		}
	}
	return damaged, lines.Err()
}
