package audit

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// A series is a file of lines, NAME.jsonl, and the older ones that it has become: NAME-000001.jsonl and on.
type series struct {
	dir, name string
	maxSize   int64
	keep      int // old files

	file            *os.File // nil until it is needed
	size, strangers int64    // of that file, and of strangers' lines in it
	torn            bool     // it ends in mid-line
}

func (s *series) path() string { return filepath.Join(s.dir, s.name+".jsonl") }

func (s *series) oldPath(n int) string {
	return filepath.Join(s.dir, fmt.Sprintf("%s-%06d.jsonl", s.name, n))
}

// old returns the numbers of the older files, oldest first.
func (s *series) old() (numbers []int, err error) {
	entries, err := os.ReadDir(s.dir)
	for _, e := range entries {
		n, notNumber := strconv.Atoi(strings.TrimSuffix(strings.TrimPrefix(e.Name(), s.name+"-"), ".jsonl"))
		if notNumber == nil && filepath.Base(s.oldPath(n)) == e.Name() {
			numbers = append(numbers, n)
		}
	}
	slices.Sort(numbers)
	return numbers, err
}

func (s *series) open() error {
	if s.file != nil {
		return nil
	}
	file, err := os.OpenFile(s.path(), os.O_RDWR|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	info, err := file.Stat()
	if err != nil {
		return errors.Join(err, file.Close())
	}
	s.file, s.size, s.strangers, s.torn = file, info.Size(), 0, false
	for lines := bufio.NewReader(io.LimitReader(file, s.size)); err == nil; {
		var line []byte
		line, err = lines.ReadBytes('\n')
		if isStrangers(line) {
			s.strangers += int64(len(line))
		}
		s.torn = err != nil && len(line) > 0
	}
	syncFolder(s.dir)
	return nil
}

// syncFolder makes a new name outlast a loss of power, on the systems that can.
func syncFolder(path string) {
	if dir, err := os.Open(path); err == nil {
		_ = dir.Sync()
		dir.Close()
	}
}

// append writes a whole line or, as far as the system allows, none of it.
func (s *series) append(line []byte) error {
	err := s.open()
	if err == nil && s.size > 0 && s.size+int64(len(line)) > s.maxSize {
		err = s.rotate()
	}
	if err != nil {
		return err
	}
	if s.torn {
		line = append([]byte{'\n'}, line...)
	}
	n, err := s.file.Write(line)
	if err != nil {
		if n > 0 && s.file.Truncate(s.size) != nil {
			s.size, s.torn = s.size+int64(n), true
		}
		return err
	}
	s.size, s.torn = s.size+int64(n), false
	if isStrangers(line) {
		s.strangers += int64(n)
	}
	return nil
}

func (s *series) rotate() error {
	numbers, err := s.old()
	if err != nil {
		return err
	}
	next := 1
	if len(numbers) > 0 {
		next = numbers[len(numbers)-1] + 1
	}
	if err := cmp.Or(s.close(), os.Rename(s.path(), s.oldPath(next))); err != nil {
		return err
	}
	for _, n := range numbers[:max(0, len(numbers)+1-s.keep)] {
		_ = os.Remove(s.oldPath(n)) // the next rotation tries again
	}
	return s.open()
}

func (s *series) sync() error {
	if s.file == nil {
		return nil
	}
	return s.file.Sync()
}

func (s *series) close() error {
	if s.file == nil {
		return nil
	}
	err := errors.Join(s.file.Sync(), s.file.Close())
	s.file = nil
	return err
}
