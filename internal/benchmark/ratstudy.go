package main

import (
	"encoding/json"
	"os"
	"path/filepath"
)

// ratStudy is the benchmark's study file, from which the models wired by hand take their settings.
type ratStudy struct {
	Mesh     string    `json:"mesh"`
	Capacity float64   `json:"capacity"`
	Scans    []ratScan `json:"scans"`
	Element  string    `json:"element"`
	Exact    bool      `json:"exact"`
	Step     float64   `json:"step"`
	NoiseStd float64   `json:"noise_std"`
	Prior    struct {
		Diffusivity ratPrior `json:"diffusivity"`
		Growth      ratPrior `json:"growth"`
	} `json:"prior"`
}

type ratScan struct {
	Day     float64 `json:"day"`
	File    string  `json:"file"`
	Holdout bool    `json:"holdout,omitempty"`
}

type ratPrior struct {
	Median            float64 `json:"median"`
	LogStd            float64 `json:"log_std"`
	CorrelationLength float64 `json:"correlation_length"`
}

// readRatStudy returns the benchmark's study, with paths that hold from any folder.
func readRatStudy() ratStudy {
	path := must(filepath.Abs(data(ratCase)))
	var study ratStudy
	if err := json.Unmarshal(must(os.ReadFile(path)), &study); err != nil {
		panic(err)
	}
	folder := filepath.Dir(path)
	study.Mesh = filepath.Join(folder, study.Mesh)
	for k, scan := range study.Scans {
		study.Scans[k].File = filepath.Join(folder, scan.File)
	}
	return study
}
