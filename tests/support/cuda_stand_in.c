/* COMPILE-ONLY STAND-IN for libcuda.so. It executes NOTHING: launches are no-ops.
   Sole purpose: let Taichi's JIT emit PTX for ptxas. Any numbers read back are meaningless. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
static int env(const char*n,int d){const char*s=getenv(n);return s?atoi(s):d;}
#define OK(n) int n(){return 0;}
#define HANDLE(n) int n(void**p){*p=(void*)1;return 0;}
#define ALLOC(n) int n(void**p,size_t s){*p=calloc(1,s+8);return *p?0:2;}
#define FREE(n) int n(void*p){free(p);return 0;}
#define COPY(n) int n(void*d,const void*s,size_t k){if(d&&s)memcpy(d,s,k);return 0;}
int cuDriverGetVersion(int*v){*v=12080;return 0;}
int cuGetErrorName(int e,const char**s){*s="FAKE_CUDA";return 0;}
int cuGetErrorString(int e,const char**s){*s="compile-only stand-in";return 0;}
int nvmlDeviceGetCount_v2(unsigned*n){*n=env("FAKE_GPUS",1);return 0;}
OK(nvmlInit_v2) OK(nvmlShutdown)
char devices_at_start[64];
int cuInit(){const char*seen=getenv("CUDA_VISIBLE_DEVICES");if(!*devices_at_start)strncpy(devices_at_start,seen?seen:"all",63);
  fputs("*** COMPILE-ONLY stand-in libcuda: no kernel is executed ***\n",stderr);return env("FAKE_CUDA_INIT_ERR",0);}
int cuDeviceGetCount(int*n){*n=1;return 0;}
int cuDeviceGet(int*d){*d=0;return 0;}
int cuDeviceGetName(char*s,int n){snprintf(s,n,"COMPILE-ONLY STAND-IN");return 0;}
int cuDeviceGetAttribute(int*v,int a){int cc=env("FAKE_CUDA_CC",80);
  *v=a==75?cc/10:a==76?cc%10:a==2?1024:a==16?108:a==106?32:a==97?163840:a==115?1:0;return 0;}
int cuMemGetInfo_v2(size_t*f,size_t*t){*f=*t=(size_t)8<<30;return 0;}
int cuModuleGetFunction(void**f,void*m,const char*n){*f=strdup(n);return 0;}
OK(cuLaunchKernel)
HANDLE(cuDeviceGetDefaultMemPool) HANDLE(cuDevicePrimaryCtxRetain) HANDLE(cuCtxGetCurrent) HANDLE(cuModuleLoadDataEx)
ALLOC(cuMemAlloc_v2) ALLOC(cuMemAllocAsync) ALLOC(cuMemAllocManaged) FREE(cuMemFree_v2) FREE(cuMemFreeAsync)
COPY(cuMemcpyHtoD_v2) COPY(cuMemcpyDtoH_v2) COPY(cuMemcpyDtoD_v2) COPY(cuMemcpyHtoDAsync_v2) COPY(cuMemcpyDtoHAsync_v2)
OK(cuCtxSetCurrent) OK(cuCtxSetLimit) OK(cuMemPoolSetAttribute) OK(cuMemsetD8_v2) OK(cuMemsetD32_v2) OK(cuStreamSynchronize)
OK(cuPointerGetAttribute) OK(cuFuncSetAttribute)
/* quadrants only */
ALLOC(cuMemAllocHost_v2) FREE(cuMemFreeHost) OK(cuMemPoolTrimTo)
int cuMemHostGetDevicePointer_v2(void**d,void*h){*d=h;return 0;}
/* resolved at load time, never expected to be called: fail loudly */
#define NO(n) int n(){fprintf(stderr,"stand-in: %s unsupported\n",__func__);return 801;}
NO(cuCtxCreate_v2) NO(cuCtxSynchronize) NO(cuEventCreate) NO(cuEventDestroy) NO(cuEventElapsedTime)
NO(cuEventRecord) NO(cuEventSynchronize) NO(cuExternalMemoryGetMappedBuffer)
NO(cuExternalMemoryGetMappedMipmappedArray) NO(cuFuncGetAttribute) NO(cuGraphAddEmptyNode)
NO(cuGraphAddKernelNode) NO(cuGraphAddNode) NO(cuGraphConditionalHandleCreate) NO(cuGraphCreate)
NO(cuGraphDestroy) NO(cuGraphExecDestroy) NO(cuGraphInstantiate) NO(cuGraphLaunch) NO(cuImportExternalMemory)
NO(cuImportExternalSemaphore) NO(cuLinkAddData_v2) NO(cuLinkAddFile_v2) NO(cuLinkComplete) NO(cuLinkCreate_v2)
NO(cuLinkDestroy) NO(cuMemAdvise) NO(cuMipmappedArrayGetLevel) NO(cuModuleLoadData)
NO(cuOccupancyMaxActiveBlocksPerMultiprocessor) NO(cuSignalExternalSemaphoresAsync) NO(cuStreamCreate)
NO(cuStreamDestroy_v2) NO(cuStreamWaitEvent) NO(cuSurfObjectCreate) NO(cuWaitExternalSemaphoresAsync)
